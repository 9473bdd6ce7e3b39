"""The manual's examples run, and print what the manual shows."""

import re
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from matplotlib import pyplot

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from fastmucogarch._cli.parser import build_parser
from markets import daily

ROOT = Path(__file__).parents[1]
AT_THE_TOP = ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")
PAGES = {
    path.name: path.read_text("utf-8")
    for path in [*(ROOT / name for name in AT_THE_TOP), *sorted(ROOT.glob("docs/*.md"))]
}
#: A block of Python, and the block of text that directly follows it, if one does.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.M | re.S)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?")


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(PAGES[page])])
def test_each_example_prints_just_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in EXAMPLE.findall(PAGES[page]):
        exec(code, names)
        pyplot.close("all")
        printed = capsys.readouterr().out
        assert NUMBER.sub(" ", printed).split() == NUMBER.sub(" ", shown).split(), code
        for pair in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
            found, expected = (number.replace(",", "") for number in pair)
            # Another processor may round a last digit the other way.
            last_digit = 10.0 ** Decimal(expected).as_tuple().exponent if "." in expected else 0
            share = 1e-4 if "," in pair[1] else 0  # Money is printed to more digits than it has.
            assert float(found) == pytest.approx(float(expected), share, 1.5 * last_digit), code


def test_the_commands_are_valid():
    shell = "\n".join(re.findall(r"^```sh\n(.*?)^```", "\n".join(PAGES.values()), re.M | re.S))
    lines = re.findall(r"(?:^|&& )fastmucogarch ([^#&\n]*)", shell, re.M)
    commands = {build_parser().parse_args(shlex.split(line)).command for line in lines}
    assert commands >= {"demo", "simulate", "fit", "forecast", "backtest", "study"}


def test_the_nightly_job_runs_as_it_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = PAGES["nightly.md"]
    prices = daily(502).set_axis(["JPM", "KO"], axis=1).assign(XOM=daily(502, seed=1)["A"])
    Path("positions.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.S)[1])
    prices[:500].to_csv("history.csv")
    reached = []
    for kind, block in re.findall(r"^```(sh|cron)\n(.*?)^```", page, re.M | re.S):
        prices.iloc[[501 if kind == "cron" else 500]].to_csv("today.csv")
        for line in re.findall(r"fastmucogarch ([^>&\n]*)", block):
            assert run(shlex.split(line)) == 0, line
        reached.append(prices.index.get_loc(fm.load_filter("book.state").index[-1]))
    assert reached == [499, 499, 500, 500, 501]
    assert Path("risk.json").exists()
    assert "JPM" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    folder = ROOT if page in AT_THE_TOP else ROOT / "docs"
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        assert (folder / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[Path(target).name or page], re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, (target, anchor)
