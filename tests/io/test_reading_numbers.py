"""Decimal marks, signs, missing cells, and prices told from returns."""

import numpy as np
import pandas as pd
import pytest

from fastmucogarch import read_returns


@pytest.fixture
def read(tmp_path):
    def read(cells, sep=";", name="A", **options):
        days = pd.bdate_range("2024-01-08", periods=len(cells)).date
        frame = pd.DataFrame({"Date": days, name: cells})
        frame.to_csv(tmp_path / "a.csv", sep=sep, index=False)
        return read_returns(tmp_path / "a.csv", **options).to_numpy()[:, 0]

    return read


@pytest.mark.parametrize("sep", [",", ";"])
@pytest.mark.parametrize(
    "cells",
    [
        ["999.5", "1,001.25", "1,002"],
        ["999,5", "1.001,25", "1.002"],
        ["999,50 €", "1\u202f001,25 €", "1 002,00 €"],
        ["$999.50", "$1,001.25", "$1,002.00"],
        ["CHF 999.50", "CHF 1'001.25", "CHF 1'002"],
        ["9.995E+02", " 1001.25 ", "+1002"],
    ],
)
def test_spellings_of_prices(read, cells, sep):
    np.testing.assert_allclose(read(cells, sep), np.diff(np.log([999.5, 1001.25, 1002])))


def test_spellings_of_returns(read):
    assert list(read(["1.5%", "−0.25%", "(2.0%)", "0", "3.5 %"])) == [1.5, -0.25, -2, 0, 3.5]


@pytest.mark.parametrize("mark", ["", "null", "NA", "-", "#N/A", "NaN", ".", " n/a "])
def test_missing_cells(read, mark):
    returns = read([mark, "10.5", "11.5", mark, "12.5", "13.5"])
    np.testing.assert_allclose(returns, np.log([11.5 / 10.5, 13.5 / 12.5]))


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_ambiguous_mark(read, mark, other):
    cells = ["998", f"1{mark}002", f"1{mark}004"]
    with pytest.raises(ValueError, match=rf"line 3 has '1{mark}002'.*--decimal"):
        read(cells)
    np.testing.assert_allclose(read(cells, decimal=other), np.diff(np.log([998, 1002, 1004])))


def test_an_ambiguous_mark_that_changes_no_return_is_accepted(read):
    np.testing.assert_allclose(read(["1,234", "1,240"]), [np.log(1240 / 1234)])


@pytest.mark.parametrize("row", [0, 399])
@pytest.mark.parametrize("cell", ["12x.5", "oops", "inf", "-3.5", "1.234,5", "10.5%"])
def test_a_bad_price_is_reported_with_its_line(read, row, cell):
    cells = [f"{100 + k / 4:.2f}" for k in range(400)]
    cells[row] = cell
    with pytest.raises(ValueError, match=f"line {row + 2} has"):
        read(cells)


def test_a_late_thousands_point_is_not_a_decimal_point(read):
    returns = read(["999,5"] * 400 + ["1.001"])
    assert returns[-1] == pytest.approx(np.log(1001 / 999.5))


@pytest.mark.parametrize("shape", ["gross", "cumulative", "absolute"])
def test_neither_prices_nor_returns(read, shape):
    returns = np.random.default_rng(1).normal(0, 0.01, 300)
    walk = returns.cumsum()
    values = {"gross": 1 + returns, "cumulative": walk - walk.mean(), "absolute": abs(returns)}
    with pytest.raises(ValueError, match="--kind"):
        read(values[shape])
    np.testing.assert_array_equal(read(values[shape], kind="returns"), values[shape])


def test_small_prices_are_prices(read):
    returns = np.random.default_rng(2).normal(0, 0.05, 300)
    np.testing.assert_allclose(read(1e-5 * np.exp(returns.cumsum())), returns[1:])


def test_a_heading_does_not_override_the_values(read):
    returns = np.random.default_rng(3).normal(0, 0.01, 100)
    np.testing.assert_array_equal(read(returns, name="AAA.Close"), returns)
    np.testing.assert_allclose(read(np.exp(returns.cumsum()), name="Total Return"), returns[1:])
