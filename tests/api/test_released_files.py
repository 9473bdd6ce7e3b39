"""The forecast files that releases wrote keep their fields, for the programs that read them."""

import json
from pathlib import Path

import numpy as np
import pytest

from fastmucogarch._cli.main import run
from markets import daily

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_has_the_fields_of(old, new):
    for name, value in old.items():
        if isinstance(value, dict):
            assert_has_the_fields_of(value, new[name])
        else:
            assert (type(new[name]), np.shape(new[name])) == (type(value), np.shape(value)), name


@pytest.mark.parametrize(("version", "options"), [(1, []), (2, ["--positions", "book.csv"])])
def test_a_forecast_file_has_the_fields_of_its_format(version, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    daily(400).to_csv("prices.csv")
    Path("book.csv").write_text("A,1000\nB,-500\n")
    assert run(["forecast", "prices.csv", "--horizon", "2", "-o", "new.json", *options]) == 0
    old = json.loads((FIXTURES / f"forecast_format{version}.json").read_text())
    new = json.loads(Path("new.json").read_text())
    assert new["format_version"] == old["format_version"] == version
    assert_has_the_fields_of(old, new)
