"""The precision of the paper's model's estimators, and whether their intervals hold.

python -m asv_benchmarks.figures.precision [ESTIMATOR ...]

The noise is estimated. A cell has the median of ‖θ̂ − θ₀‖₂; the share of samples in which 95%
intervals are given; and the share of all estimates that have an interval which misses the truth.
"""

import sys

import fastmucogarch as fm

from ..benchmarks.workloads import EXAMPLE, SLOW
from .noise import example_with

#: Each method's number of samples.
SAMPLES = {"gmm": 200, "qml": 40, "indirect": 40}
#: Each model, with its number of returns and of lags.
DESIGNS = {
    "Example 1": (EXAMPLE, 10**5, 10),
    "Example 2": (fm.presets.example2(), 30_000, 10),
    "SAP and Siemens": (fm.presets.sap_siemens(), 12_135, 15),
    "Slow": (SLOW, 30_000, 30),
    "Rare jumps": (example_with(1, 0.4), 30_000, 10),
}


def cell(model, n, lags, method):
    estimators = {method: {"method": method, "estimate_noise": True}}
    options = {"replications": SAMPLES[method], "seed": 0, "progress": False}
    study = fm.study(model, sizes=n, lags=lags, estimators=estimators, **options)
    overview = study.overview.iloc[0]
    given = 1 - overview["no_interval"]
    missed = given * (1 - study.coverage.mean(axis=None)) if given else 0.0
    return f"{overview['median_distance']:.2g}, {given:.0%}, {missed:.1%}"


def main(methods):
    print(f"| Model | n | {' | '.join(methods)} |")
    for name, (model, n, lags) in DESIGNS.items():
        cells = " | ".join(cell(model, n, lags, method) for method in methods)
        print(f"| {name} | {n:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(SAMPLES))
