"""What the multipliers gain over several days.

python -m asv_benchmarks.figures.horizons FILE... --seed S [--horizon 21]

Random groups of 2 to 10 assets are fitted to their first 70% by `fit_prices`. Each figure is the
loss of the later returns over the horizon with `multipliers=False`, less the default's.
"""

import warnings

import pandas as pd

import fastmucogarch as fm

from . import peers


def held_out(prices, horizon, **options):
    """Return a backtest that fits once."""
    once = {"start": peers.SHARE_FITTED, "refit_every": len(prices)}
    return fm.backtest(prices, horizon=horizon, n_jobs=1, progress=False, **once, **options)


def gain(prices, horizon):
    quick = {"level": 0.25, "n_paths": 400}  # The risk is not looked at.
    plain, default = (
        held_out(prices, horizon, multipliers=each, **quick).table["loss"] for each in (False, True)
    )
    return (plain - default).mean() / prices.shape[1]


def main():
    parser = peers.panel_parser(__doc__, groups=10, several=True)
    parser.add_argument("--horizon", type=int, default=21)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    gains = {}
    for number, path in enumerate(arguments.panel):
        panel = fm.read_prices(path)
        groups = peers.groups(list(panel), arguments.groups, range(2, 11), [arguments.seed, number])
        for position, group in enumerate(groups):
            key = peers.name_of(path), position, " ".join(group)
            gains[key] = gain(panel[group].dropna(how="all"), arguments.horizon)
    peers.print_leads(pd.Series(gains).to_frame("no multipliers"))


if __name__ == "__main__":
    main()
