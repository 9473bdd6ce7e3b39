"""Daily covariances of small groups, against the Barra-style recipe and DCC-NL.

python -m asv_benchmarks.figures.forecasts FILE... --seed S [--cache FOLDER] [--plain]

Each figure is a lead on a random group of 2 to 10 assets: above zero, the model is ahead. The times
are those of a fit on one core. With a cache, the rivals' times are those of the run that filled it.
"""

import warnings

import pandas as pd

import fastmucogarch as fm

from . import peers


def compare(returns, cache, plain):
    """Return the model's leads, and how many times as fast as each rival it is fitted."""
    returns, cut = peers.split(returns)
    next(peers.model(returns, cut))  # Loads the kernels, so that the timed fit does not.
    rivals, own = peers.rival_scores(returns, cut, cache), peers.score(peers.model, returns, cut)
    leads = {name: rival.loss - own.loss for name, rival in rivals.items()}
    leads = {"better rival": min(leads.values()), **leads}
    if plain:
        leads["no multipliers"] = peers.score(peers.plain_model, returns, cut).loss - own.loss
    return leads, {name: rival.fit_seconds / own.fit_seconds for name, rival in rivals.items()}


def main():
    parser = peers.panel_parser(__doc__, groups=15, several=True)
    parser.add_argument("--cache", metavar="FOLDER", help="keeps the rivals' scores")
    parser.add_argument("--plain", action="store_true", help="also compare with no multipliers")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    leads, speeds = {}, {}
    for number, path in enumerate(arguments.panel):
        panel = peers.daily_returns(path)
        groups = peers.groups(list(panel), arguments.groups, range(2, 11), [arguments.seed, number])
        for position, group in enumerate(groups):
            key = peers.name_of(path), position, " ".join(group)
            leads[key], speeds[key] = compare(panel[group], arguments.cache, arguments.plain)
    table = pd.DataFrame.from_dict(leads, orient="index")
    peers.print_leads(table)
    by_file = table.assign(**{"ahead of both in": table["better rival"] > 0}).groupby(level=0)
    print(by_file.mean().to_string(float_format="{:.4f}".format), end="\n\n")
    print("The rival's time to fit, over the model's")
    ratios = pd.DataFrame(speeds.values()).agg(["min", "median", "max"])
    print(ratios.to_string(float_format="{:.1f}".format))


if __name__ == "__main__":
    main()
