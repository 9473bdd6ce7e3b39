"""The examples in the docstrings."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import fastmucogarch as fm

PACKAGE = Path(fm.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(
        import_module(module),
        extraglobs={"fm": fm, "np": np},
        optionflags=doctest.NORMALIZE_WHITESPACE,
    )
    pyplot.close("all")
    assert tried
    assert not failed


@pytest.mark.parametrize("name", sorted(set(fm.__all__) - {"__version__"}))
def test_every_public_name_has_an_example(name):
    assert ">>> " in inspect.getdoc(getattr(fm, name))
