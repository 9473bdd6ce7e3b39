import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

from fastmucogarch._cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    pyplot.close("all")
    printed = capsys.readouterr().out
    assert printed
    if page == "README.md":
        assert printed.split() == blocks(page, "text")[0].split()


def test_the_commands_are_valid():
    shell = "\n".join(block for page in PAGES for block in blocks(page, "sh"))
    lines = re.findall(r"(?:^|&& )fastmucogarch ([^#\n]*)", shell, re.M)
    commands = {build_parser().parse_args(shlex.split(line)).command for line in lines}
    assert commands >= {"demo", "simulate", "fit", "forecast", "study"}
