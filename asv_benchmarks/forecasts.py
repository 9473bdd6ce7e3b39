"""Out-of-sample loss against DCC-GARCH: `python -m asv_benchmarks.forecasts A.csv,B.csv C.csv`.

Each argument is a data set: files joined by commas. Models are fitted to the first 70% of the
returns, standardised on that part, and scored on the rest by the mean of log det H + g'H⁻¹g.
"""

import logging
import sys
from functools import partial
from pathlib import Path

import numpy as np
from pymgarch import DCC

import fastmucogarch as fm

from .timing import ratio


def losses(returns):
    """Return the loss of each model; lower is better."""
    cut = int(0.7 * len(returns))
    x = (returns - returns[:cut].mean(axis=0)) / returns[:cut].std(axis=0)
    past, rest = x[:cut], x[cut:]

    def filtered(**options):
        return fm.fit(past, **options).model.filter(x).covariance[cut:]

    predicted = {
        "Constant": (past.T @ past / cut)[None],
        "DCC": np.asarray(DCC().fit(past).filter(x).conditional_covariances)[cut:],
        "QML": filtered(method="qml"),
        "QML, the paper's noise": filtered(method="qml", noise=fm.CompoundPoisson()),
        "GMM": filtered(),
    }
    return {
        name: np.linalg.slogdet(H)[1].mean()
        + np.vdot(rest, np.linalg.solve(H, rest[..., None])) / len(rest)
        for name, H in predicted.items()
    }


def qml_time_over_dcc(returns):
    x = returns / returns.std(axis=0)
    return ratio(partial(fm.fit, x, method="qml", n_jobs=1), lambda: DCC().fit(x), 5)


def main(data_sets):
    logging.disable(logging.WARNING)
    for number, files in enumerate(name.split(",") for name in data_sets):
        returns = fm.read_returns(*files).to_numpy()
        row = losses(returns)
        if not number:
            print("| Data | n | d |", " | ".join(row), "| QML's time over DCC's |")
            print("|---" * (len(row) + 4) + "|")
        cells = [", ".join(Path(file).stem for file in files), *(f"{k:,}" for k in returns.shape)]
        cells += [*(f"{loss:.3f}" for loss in row.values()), f"{qml_time_over_dcc(returns):.2f}"]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
