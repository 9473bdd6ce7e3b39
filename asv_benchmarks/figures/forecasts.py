"""Forecasts of daily covariances against DCC's.

python -m asv_benchmarks.figures.forecasts FILE --seed S

Random groups of 2 to 10 of the file's assets are compared, or with --all the file as a whole. Each
figure is a peer's loss less the component model's, per asset: above zero, the model is ahead.
"""

import warnings

import numpy as np
import pandas as pd

import fastmucogarch as fm

from . import peers

_MOST_FOR_QML, _MOST_FOR_ADCC = 4, 10


def ours(returns, cut, **options):
    return fm.fit(returns[:cut], **options).filter(returns).covariance[cut:]


def leads(returns, cache=None, **options):
    """Return the component model's lead over each peer."""
    x, cut = peers.split(returns)
    d = x.shape[1]
    predicted = {"DCC": peers.cached(peers.dcc, x, cut, cache)}
    if d <= _MOST_FOR_ADCC:
        predicted["ADCC"] = peers.cached(peers.adcc, x, cut, cache)
    if d <= _MOST_FOR_QML:
        predicted["paper's model"] = ours(x, cut, method="qml")
    own = peers.loss(ours(x, cut, method="components", **options), x[cut:])
    found = {name: (peers.loss(H, x[cut:]) - own) / d for name, H in predicted.items()}
    return {"better peer": min(found["DCC"], found.get("ADCC", np.inf)), **found}


def main():
    parser = peers.panel_parser(__doc__, groups=30)
    parser.add_argument("--all", action="store_true", help="take all the assets together")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    returns = fm.read_returns(arguments.panel)
    groups = [list(returns)]
    if not arguments.all:
        groups = peers.groups(list(returns), arguments.groups, range(2, 11), arguments.seed)
    rows = [leads(returns[group], arguments.cache) for group in groups]
    peers.print_leads(pd.DataFrame(rows, [" ".join(group)[:60] for group in groups]))


if __name__ == "__main__":
    main()
