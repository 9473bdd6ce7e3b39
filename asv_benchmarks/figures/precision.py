"""The precision of the paper's model's estimators.

python -m asv_benchmarks.figures.precision [SAMPLES]

Each cell is the median of ‖θ̂ − θ₀‖₂, and the lowest coverage of a 95% interval among the entries.
"""

import sys

import numpy as np
import pandas as pd

import fastmucogarch as fm

ESTIMATORS = {
    "GMM, the paper's one step": {"weighting": "identity", "scale": 1},
    "GMM": "gmm",
    "QML": "qml",
    "Indirect inference": "indirect",
}
#: Each preset's number of returns and of lags.
DESIGNS = {"example1": (10**5, 10), "example2": (10**5, 10), "sap_siemens": (12_135, 15)}


def column(preset, replications):
    n, lags = DESIGNS[preset]
    options = {"estimators": ESTIMATORS, "replications": replications, "seed": 0, "progress": False}
    study = fm.study(getattr(fm.presets, preset)(), sizes=n, lags=lags, **options)
    errors, coverage = study.overview["median_distance"], study.coverage.min(axis=1)
    cells = [f"{error:.3g} ({share:.2f})" for error, share in np.column_stack([errors, coverage])]
    return pd.Series(cells, errors.index.get_level_values("estimator"))


def main(replications=100):
    print(pd.DataFrame({preset: column(preset, replications) for preset in DESIGNS}).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
