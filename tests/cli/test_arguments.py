"""Negative numbers and sheets at the command line."""

import numpy as np
import pandas as pd
import pytest

from fastmucogarch._cli import inputs
from fastmucogarch._cli.main import run
from fastmucogarch._cli.parser import build_parser


@pytest.mark.parametrize("number", ["-1e6", "-1E+6", "-2.5e-3", "-.5e1", "-5.", "-1_000", "-3"])
@pytest.mark.parametrize("command", ["forecast", "backtest"])
def test_a_negative_number_is_a_value(command, number):
    line = f"{command} a.csv --weights {number} 2e6 {number} --delta {number} --quiet"
    parsed = build_parser().parse_args(line.split())
    assert parsed.weights == [float(number), 2e6, float(number)]
    assert parsed.delta == float(number)
    assert parsed.quiet


def test_a_negative_count_reaches_the_librarys_check(capsys):
    assert run(["simulate", "-n", "-1e3"]) == 2
    assert "n is -1000" in capsys.readouterr().err


def test_a_sheet_is_chosen(tmp_path):
    pytest.importorskip("openpyxl")
    returns = np.random.default_rng(0).normal(0, 1, (2, 50)).round(4)
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name, values in zip("AB", returns, strict=True):
            pd.DataFrame({"r": values}).to_excel(book, sheet_name=name)
    arguments = vars(build_parser().parse_args(["fit", str(path), "--sheet", "B"]))
    np.testing.assert_array_equal(inputs.read_data(arguments, False)[0]["r"], returns[1])


def test_streamed_prices_are_refused_as_returns(tmp_path, capsys):
    np.save(
        path := tmp_path / "a.npy", np.exp(np.random.default_rng(0).normal(0, 0.01, 99).cumsum())
    )
    assert run(["fit", str(path), "--stream", "--kind", "returns"]) == 2
    assert "holds price levels" in capsys.readouterr().err
