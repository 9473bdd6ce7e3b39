"""Forecasts from five-minute prices against the Barra-style recipe, DCC-NL and HAR.

python -m asv_benchmarks.figures.intraday FILE --seed S

Random groups of 2 to 5 of the file's assets are fitted to the first 70% of the days, and scored on
the rest. A lead is a peer's loss less the model's, per asset: above zero, the model is ahead.
"""

import warnings

import numpy as np
import pandas as pd

import fastmucogarch as fm

from . import intraday_peers, peers

LEVEL = 0.01


def leads_within_the_day(filtered, plain, returns, cut):
    """Each rival takes each asset's own profile or a shared one, whichever turns out better."""
    later = returns[returns.index >= cut]
    scored = later.to_numpy()
    own, without = (
        peers.loss(each.covariance[each.index.get_indexer(later.index)], scored)
        for each in (filtered, plain)
    )
    leads = {}
    for name, rival in peers.RIVALS.items():
        both = (intraday_peers.with_profile(rival, returns, cut, each) for each in (False, True))
        leads[name] = min(peers.loss(H, scored) for H in both) - own
    return {"better rival": min(leads.values()), **leads, "no multipliers": without - own}


def lead_for_the_next_day(result, prices, returns, cut, bars):
    """Against HAR, by log det H + tr(H⁻¹ R) for the day's realised covariance R."""
    days, realised = intraday_peers.realised_covariances(returns, bars)
    n_past, ours = int((days < cut).sum()), []
    filtered, seen = result.filter(), cut
    for day in days[n_past:]:
        filtered = filtered.update(prices[(prices.index >= seen) & (prices.index < day)])
        seen = day
        ours.append(filtered.forecast(bars + 1).covariance[1:].sum(axis=0))  # Without the night.

    def loss(H):
        ratios = np.linalg.solve(H, realised[n_past:])
        return np.mean(np.linalg.slogdet(H)[1] + np.trace(ratios, axis1=1, axis2=2))

    return loss(intraday_peers.har(realised, n_past)) - loss(np.array(ours))


def calibration(filtered, prices, cut, options):
    """Return each later step's mean squared residual, and whether its loss exceeded the risk."""
    once = {"start": cut, "refit_every": len(prices), "level": LEVEL, "progress": False}
    table = fm.backtest(prices, **once, **options).table.dropna()
    squares = (filtered.std_resid**2).mean(axis=1)[table.index]
    hits = -table.portfolio_return > table.value_at_risk
    opens = table.index.time == min(table.index.time)
    part = np.where(opens, "night", table.index.floor("30min").strftime("%H:%M"))
    return pd.DataFrame({"part": part, "mean squared residual": squares, "hits, %": 100 * hits})


def compare(prices, times, cut, **options):
    """Return a group's leads, and its table of `calibration`."""
    returns = intraday_peers.returns_within_the_day(prices, times)
    past = prices[prices.index < cut]
    result = fm.fit_prices(past, **options)
    filtered = result.filter(prices)
    plain = fm.fit_prices(past, multipliers=False, **options).filter(prices)
    leads = leads_within_the_day(filtered, plain, returns, cut)
    next_day = lead_for_the_next_day(result, prices, returns, cut, len(times) - 1)
    leads["HAR, next day"] = next_day / prices.shape[1]
    return leads, calibration(filtered, prices, cut, options)


def main():
    parser = peers.panel_parser(__doc__, groups=20)
    parser.add_argument("--components", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    panel = fm.read_prices(arguments.panel)
    times, days = intraday_peers.regular_times(panel), panel.index.normalize().unique()
    cut = days[int(peers.SHARE_FITTED * len(days))]
    groups = peers.groups(list(panel), arguments.groups, range(2, 6), arguments.seed)
    options = {"components": arguments.components, "lead_lag": False}  # All have a constant mean.
    outcomes = [compare(panel[group].dropna(how="all"), times, cut, **options) for group in groups]
    leads, steps = zip(*outcomes, strict=True)
    peers.print_leads(pd.DataFrame(leads, [" ".join(group) for group in groups]))
    pooled = pd.concat(steps).set_index("part")
    table = pd.concat([pooled.groupby("part").mean(), pooled.mean().to_frame("all").T])
    print(table.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
