"""The command's forecasts do not depend on what the files hold after them."""

import numpy as np
import pandas as pd

from fastmucogarch._cli.main import run
from histories import daily


def bars():
    """Return two shares' bars. B seldom trades in its later years, and has flat bars then."""
    closes, rng = daily(900).round(4), np.random.default_rng(0)
    idle = rng.random(900) < np.where(np.arange(900) < 500, 0, 0.3)
    idle[[200, 420]] = True
    closes["B"] = closes["B"].mask(idle).ffill()
    closes.iloc[470, 0] *= 3  # A spike, which only the next row shows to be one.
    for name, flat in (("A", np.zeros(900, bool)), ("B", idle)):
        close, spread = closes[name], np.where(flat, 0, 0.5)
        ends = {"Open": close, "High": close + spread, "Low": close - spread, "Close": close}
        yield name, pd.DataFrame({**ends, "Volume": np.where(flat, 0, 1000)})


def test_cutting_the_files_later_changes_no_earlier_forecast(tmp_path):
    tables = []
    for rows in (471, 500, 900):
        folder = tmp_path / str(rows)
        folder.mkdir()
        for name, frame in bars():
            frame[:rows].to_csv(folder / f"{name}.csv")
        files = [str(folder / f"{name}.csv") for name in "AB"]
        options = ["--start", "2016-07-18", "--refit-every", "500", "--no-plots", "--quiet"]
        assert run(["backtest", *files, *options, "-o", str(folder / "report")]) == 0
        table = pd.read_csv(folder / "report" / "table.csv", index_col=0)
        tables.append(table[["value_at_risk", "expected_shortfall"]])
    assert [len(table) for table in tables] == [71, 100, 500]
    for shorter in tables[:-1]:
        pd.testing.assert_frame_equal(shorter, tables[-1][: len(shorter)], check_exact=True)
