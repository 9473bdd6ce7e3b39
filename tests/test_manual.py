"""The manual's examples run, and print what the manual shows."""

import re
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from matplotlib import pyplot

from fastmucogarch._cli.parser import build_parser

ROOT = Path(__file__).parents[1]
AT_THE_TOP = ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")
PAGES = {
    path.name: path.read_text("utf-8")
    for path in [*(ROOT / name for name in AT_THE_TOP), *sorted(ROOT.glob("docs/*.md"))]
}
#: A block of Python, and the block of text that directly follows it, if one does.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.M | re.S)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?")


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(PAGES[page])])
def test_each_example_prints_just_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in EXAMPLE.findall(PAGES[page]):
        exec(code, names)
        pyplot.close("all")
        printed = capsys.readouterr().out
        assert NUMBER.sub(" ", printed).split() == NUMBER.sub(" ", shown).split(), code
        for found, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
            # Another processor may round a last digit the other way.
            last_digit = 10.0 ** Decimal(expected).as_tuple().exponent if "." in expected else 0
            assert float(found) == pytest.approx(float(expected), abs=1.5 * last_digit), code


def test_the_commands_are_valid():
    shell = "\n".join(re.findall(r"^```sh\n(.*?)^```", "\n".join(PAGES.values()), re.M | re.S))
    lines = re.findall(r"(?:^|&& )fastmucogarch ([^#\n]*)", shell, re.M)
    commands = {build_parser().parse_args(shlex.split(line)).command for line in lines}
    assert commands >= {"demo", "simulate", "fit", "forecast", "backtest", "study"}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    folder = ROOT if page in AT_THE_TOP else ROOT / "docs"
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        assert (folder / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[Path(target).name or page], re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, (target, anchor)
