"""No command overwrites one of its inputs, or writes two outputs to one file."""

from pathlib import Path

import pytest

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from fastmucogarch._market.backtest.report import FILES
from markets import daily
from platforms import unix_only


@pytest.fixture
def refused(tmp_path, monkeypatch, capsys):
    """Check that a command is refused for its output, and that it leaves every file as it was."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    Path("report").mkdir()
    for name in ("mine.csv", "report/table.csv"):
        daily(300).to_csv(name)
    Path("pos.csv").write_text("A,100\nB,50\n")
    for name in ("model.json", "model.csv"):
        Path(name).write_text('{"A": [[0.8]], "B": [[-2]], "C": [[1]]}')

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def check(line):
        before = contents()
        assert run(line.split()) == 2
        assert "Choose another name" in capsys.readouterr().err
        assert contents() == before

    return check


@pytest.mark.parametrize(
    "line",
    [
        "forecast mine.csv -o mine.csv",
        "forecast mine.csv -o report/../mine.csv",
        "forecast ~/mine.csv -o ./mine.csv",
        "forecast mine.csv --plot mine.csv",
        "forecast mine.csv --state mine.csv",
        "forecast mine.csv --positions pos.csv -o pos.csv",
        "forecast mine.csv --model model.json -o model.json",
        "forecast mine.csv --plot a.png --risk-plot A.png",
        "forecast mine.csv --state a.json -o a.json",
        "forecast mine.csv --state a --plot a.lock",
        "fit mine.csv -o mine.csv",
        "fit mine.csv --start model.json -o model.json",
        "simulate model.csv -n 10 -o model.csv",
        "backtest report/table.csv -o report",
    ],
)
def test_under_any_spelling(refused, line):
    refused(line)


@unix_only
@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_through_a_link(refused, link):
    link(Path("other.csv"), Path("mine.csv").resolve())
    link(Path("report/refits.csv"), Path("mine.csv").resolve())
    refused("forecast mine.csv -o other.csv")
    refused("forecast other.csv -o mine.csv")
    refused("backtest mine.csv -o report")


def test_the_list_of_a_reports_files_is_complete(tmp_path):
    prices = daily(700)
    prices.iloc[650, 0] *= 100  # For the table of the screen.
    fm.backtest(prices, start=500, progress=False).report(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == set(FILES)
