"""Tests of a filter's standardised residuals, which are (n, d), with NaN where one is missing.

The past should predict nothing of the residuals, their squares or their products, and they should
have the model's skewness and kurtosis. But the volatility moves within a step and is not observed,
so even the true model's residuals are neither quite independent nor quite of the noise's law. They
are therefore compared with the residuals that the model leaves of its own simulated returns,
which are given the same gaps as the data.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from fastmucogarch_kernels.options import Floats

from .._core.arguments import whole
from .._core.figures import add_legend, grid
from .._core.messages import Note, warn
from .._core.parallel import Seed, as_sequence, child, serial_blas
from .._core.returns import Returns, read_only
from .backtest.scores import Outcome
from .components.riskless import WithRiskless
from .risk.filter import FilterResult, Segment, predictions, whitened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QQ_POINTS = 201

#: (normal scores, lags) ↦ a row of products for each step, whose means a test compares.
_Terms = Callable[[Floats, int], Floats]

_REFERENCE_STREAM = 31  # Keeps the path apart from one that a user simulated with the same seed.
_REFERENCE_MULTIPLE = 10  # Of the data's length; the reference then adds 5% to a standard error.
_REFERENCE_WORK = 3e6  # Rows times d^1.5, which is about a second's work.
# The rest are judgements.
_FEWEST_SIMULATED_ROWS = 5_000
_ROWS_A_LAG, _PLOTTED_LAGS = 10, 30
_PERMUTATIONS, _MOST_BATCHES = 999, 3_000
_SHORTEST_BREAK = pd.Timedelta(hours=1)
_FEWEST_ROWS_A_SLOT = 20
_CAP = 0.99  # The quantile at which the test by time of day caps the sizes, against heavy tails.


@serial_blas
def diagnostics(run: FilterResult, residuals: Floats, lags: int, seed: Seed) -> pd.DataFrame:
    """Return the table of `Filtered.diagnostics`."""
    lags = whole("lags", lags)
    run, residuals = _of_risky_assets(run, residuals)
    _require_rows(residuals, lags)
    root = as_sequence(seed)
    try:
        reference = _reference_residuals(run, root)
    except ValueError as error:
        text = f"Skewness and kurtosis are not tested, for want of simulated returns. {error}"
        warn([Note("no_reference", text)])
        reference = None
    scores = _normal_scores(residuals)
    expected = None if reference is None else _normal_scores(reference)

    def compare(terms: _Terms) -> Outcome:
        simulated = None if expected is None else terms(expected, lags)
        return _mean_test(terms(scores, lags), simulated)

    rows = {
        "autocorrelation of residuals": _autocorrelation_test(scores, lags),
        "autocorrelation of squares": compare(_square_terms),
    }
    if residuals.shape[1] > 1:
        rows["autocorrelation of products"] = compare(_product_terms)
    rows["sign bias"] = compare(_sign_terms)
    rng = np.random.default_rng(as_sequence(seed))
    rows["skewness"] = _moment_test(residuals, reference, 3, rng)
    rows["kurtosis"] = _moment_test(residuals, reference, 4, rng)
    groups = _sizes_by_time(residuals, run.returns.labels)
    if len(groups) > 1:
        rows["time of day"] = _pattern_test(groups)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])
    return table.rename_axis("test")


@serial_blas
def plot_diagnostics(run: FilterResult, residuals: Floats, seed: Seed) -> "Figure":
    """Return the figure of `Filtered.plot_diagnostics`."""
    run, residuals = _of_risky_assets(run, residuals)
    _require_rows(residuals, lags=10)
    reference = _reference_residuals(run, seed)
    sizes = pd.Series(_mean_squares(_normal_scores(residuals)))
    correlations = np.array([sizes.autocorr(lag) for lag in range(1, _PLOTTED_LAGS + 1)])
    groups = _sizes_by_time(residuals, run.returns.labels)
    by_time = {label: group.mean() for label, group in groups.items()}
    observed, simulated = residuals[np.isfinite(residuals)], reference[np.isfinite(reference)]

    columns = 3 if by_time else 2
    figure, axes = grid(1, columns, (4.4 * columns, 3.8))
    qq, clustering = axes[0, :2]

    # The points are even in the normal quantile, so that the tails get most of them.
    reach = stats.norm.isf(1 / min(len(observed), len(simulated)))
    normal = np.linspace(-reach, reach, _QQ_POINTS)
    expected = np.quantile(simulated, stats.norm.cdf(normal))
    lines = qq.plot(expected, np.quantile(observed, stats.norm.cdf(normal)), "o", markersize=2.5)
    lines += qq.plot(expected, expected, color="0.2", linewidth=1)
    lines += qq.plot(expected, normal, color="0.6", linewidth=1, linestyle="--")
    add_legend(qq, lines, ["residuals", "fitted model", "normal law"], loc="upper left")
    qq.set(title="Quantiles", xlabel="under the fitted model", ylabel="standardised residual")

    band = 1.96 / np.sqrt(sizes.count())
    clustering.axhspan(-band, band, color="0.9", zorder=0)
    clustering.bar(1 + np.arange(len(correlations)), correlations, width=0.6)
    clustering.set(title="Autocorrelation of the squares", xlabel="lag (shaded: 95% band)")

    if by_time:
        pattern, labels = axes[0, 2], list(by_time)
        pattern.bar(range(len(labels)), list(by_time.values()), width=0.7)
        pattern.axhline(1, color="0.2", linewidth=1)
        shown = range(len(labels) - 1, -1, -(1 + len(labels) // 16))
        pattern.set_xticks(shown, [labels[i] for i in shown], rotation=90)
        pattern.set(title="Mean square by time of day")
    return figure


def _of_risky_assets(run: FilterResult, residuals: Floats) -> tuple[FilterResult, Floats]:
    """Leave out cash. Its returns follow the calendar, and would fail the tests for any model."""
    if not isinstance(process := run.process, WithRiskless):
        return run, residuals
    segment = Segment(process.narrow.first_state(), run.returns.columns(process.risky))
    return replace(run, process=process.narrow, segment=segment), residuals[:, process.risky]


def _reference_residuals(run: FilterResult, seed: Seed) -> Floats:
    """Return simulated standardised residuals, (m, d), to set beside those of a run."""
    process, observed = run.process, run.returns
    n, start = len(observed.values), process.first_state()
    affordable = int(_REFERENCE_WORK / process.dim**1.5)
    rows = max(_FEWEST_SIMULATED_ROWS, min(_REFERENCE_MULTIPLE * n, affordable))
    has_gaps = np.isnan(observed.innovations).any()
    if has_gaps:
        rows = n * max(1, rows // n)  # Whole copies of the pattern of gaps.
    stream = child(as_sequence(seed), _REFERENCE_STREAM, 0)
    path = process.simulator(y0=start.Y).path(rows, stream, 1).returns
    samples = [Returns(read_only(path))]
    if has_gaps:
        samples = [_with_gaps_of(observed, part) for part in np.split(path, rows // n)]
    blocks = (block for each in samples for block in predictions(process, Segment(start, each)))
    return np.concatenate([whitened(*block) for block in blocks])


def _with_gaps_of(observed: Returns, simulated: Floats) -> Returns:
    """Return simulated returns, (n, d), as seen at only the times of the observed prices."""
    assert observed.spans is not None
    scaled = simulated if observed.scales is None else simulated * observed.scales
    log_prices = np.cumsum(np.insert(scaled, 0, 0.0, axis=0), axis=0)
    last_priced = np.maximum(np.arange(1, len(log_prices))[:, None] - observed.spans, 0)
    increments = log_prices[1:] - np.take_along_axis(log_prices, last_priced, axis=0)
    increments[np.isnan(observed.values)] = np.nan
    return observed._replace(values=read_only(increments))


def _require_rows(residuals: Floats, lags: int) -> None:
    rows = int(np.sum(_mean_squares(residuals) > 0))
    if rows < _ROWS_A_LAG * lags:
        raise ValueError(
            f"Diagnostics of {lags} lags need {_ROWS_A_LAG * lags} returns that are not zero, and "
            f"there are {rows}. Filter more data; update() keeps only the new returns."
        )


def _mean_squares(residuals: Floats) -> Floats:
    """Return the mean square of each row's residuals; NaN for a row with none."""
    counts = np.isfinite(residuals).sum(axis=1)
    return np.nansum(residuals**2, axis=1) / np.where(counts > 0, counts, np.nan)


def _normal_scores(residuals: Floats) -> Floats:
    """Keep each row's direction, and give it the length of a normal vector of the same rank.

    This keeps a few large returns from deciding a test, however heavy the tails are.
    """
    d = residuals.shape[1]
    sizes = _mean_squares(residuals)
    moved = sizes > 0
    shares = stats.rankdata(sizes[moved]) / (moved.sum() + 1)
    factors = np.zeros(len(sizes))
    factors[moved] = np.sqrt(stats.chi2.ppf(shares, d) / (d * sizes[moved]))
    return residuals * factors[:, None]


def _centred(values: Floats) -> Floats:
    """Subtract each column's mean, which then stands in for its missing values."""
    seen = np.isfinite(values)
    means = np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1)
    return np.where(seen, values - means, 0.0)


def _autocorrelation_test(scores: Floats, lags: int) -> Outcome:
    """Hosking's portmanteau test, with each correlation's variance robust to clustering."""
    z = _centred(scores)
    squares = z**2
    statistic, df = 0.0, 0
    for lag in range(1, lags + 1):
        sums = z[lag:].T @ z[:-lag]
        variances = squares[lag:].T @ squares[:-lag]
        overlap = variances > 0
        statistic += float(np.sum(sums[overlap] ** 2 / variances[overlap]))
        df += int(overlap.sum())
    return Outcome(statistic, float(stats.chi2.sf(statistic, df)))


def _lagged_products(values: Floats, lags: int) -> Floats:
    """Return Σ_i x[t, i] x[t − k, i] for t from `lags` on, with a column for each lag k."""
    now = values[lags:]
    return np.column_stack(
        [np.einsum("ti,ti->t", now, values[lags - k : -k]) for k in range(1, lags + 1)]
    )


def _square_terms(scores: Floats, lags: int) -> Floats:
    """Return the terms of the squares' autocovariances, summed over the assets."""
    return _lagged_products(_centred(scores**2), lags)


def _product_terms(scores: Floats, lags: int) -> Floats:
    """Return the terms of the products' autocovariances, summed over the pairs of assets."""
    z = np.nan_to_num(scores)
    # With a = z_t and b = z_(t−k), Σ_(i≠j) a_i a_j b_i b_j = (a'b)² − Σ a_i² b_i²: no d² work.
    return _lagged_products(z, lags) ** 2 - _lagged_products(z**2, lags)


def _sign_terms(scores: Floats, lags: int) -> Floats:
    """Return each square times the last sign, the last residual, and the sum of earlier ones.

    The first two follow Engle and Ng. The third finds an asymmetry that is small but lasts.
    """
    squares, z = _centred(scores**2)[lags:], np.nan_to_num(scores)
    last = z[lags - 1 : -1]
    predictors = [np.sign(last), last]
    if lags > 1:
        predictors.append(np.sum([z[lags - k : -k] for k in range(2, lags + 1)], axis=0))
    return np.column_stack([np.einsum("ti,ti->t", squares, x) for x in predictors])


def _mean_test(terms: Floats, expected: Floats | None) -> Outcome:
    """Wald's test that the terms have the means of the `expected` ones, or else mean zero."""
    gap, pooled, weight = terms.mean(axis=0), terms, 1 / len(terms)
    if expected is not None:
        gap -= expected.mean(axis=0)
        # If the model is right, both have one covariance. The few observed terms alone are too
        # skewed to give it well, and the test would reject too often.
        pooled = np.vstack([terms, expected])
        weight += 1 / len(expected)
    variance = weight * np.atleast_2d(np.cov(pooled, rowvar=False))
    statistic = float(gap @ np.linalg.lstsq(variance, gap, rcond=None)[0])
    return Outcome(statistic, float(stats.chi2.sf(statistic, len(gap))))


def _batch_sums(residuals: Floats, power: int, size: int) -> Floats:
    """Return the count, the sum of squares and the sum of powers in each batch of rows."""
    values = np.nan_to_num(residuals)
    squares = values**2
    powers = squares * (values if power == 3 else squares)
    rows = np.column_stack([part.sum(axis=1) for part in (np.isfinite(residuals), squares, powers)])
    rows = rows[rows[:, 0] > 0]
    return np.add.reduceat(rows, np.arange(0, len(rows), size))


def _moment(sums: Floats, power: int) -> Floats:
    count, squares, powers = sums.T
    return powers / count / (squares / count) ** (power / 2)


def _moment_test(
    residuals: Floats, reference: Floats | None, power: int, rng: np.random.Generator
) -> Outcome:
    """Return the skewness (power 3) or kurtosis (4) of all assets' residuals, and its p-value.

    If the model is right, the observed rows are like any as many of the observed and simulated
    ones together. A permutation test of that needs no higher moment to exist.
    """
    total = len(residuals) + (0 if reference is None else len(reference))
    size = 1 + total // _MOST_BATCHES
    observed = _batch_sums(residuals, power, size)
    statistic = float(_moment(observed.sum(axis=0), power))
    if reference is None:
        return Outcome(statistic, np.nan)
    pooled = np.vstack([observed, _batch_sums(reference, power, size)])
    draws = [rng.choice(len(pooled), len(observed), replace=False) for _ in range(_PERMUTATIONS)]
    permuted = _moment(pooled[draws].sum(axis=1), power)
    beyond = min(np.sum(permuted >= statistic), np.sum(permuted <= statistic))
    return Outcome(statistic, min(1.0, 2 * (int(beyond) + 1) / (_PERMUTATIONS + 1)))


def _sizes_by_time(residuals: Floats, index: Any) -> dict[str, Floats]:
    """Return the rows' mean squares in each half hour and after breaks; none unless intraday."""
    if not isinstance(index, pd.DatetimeIndex):
        return {}
    steps = index.to_series().diff()
    usual = steps.median()
    if not usual < pd.Timedelta(hours=12):
        return {}
    half_hours = 2 * index.hour + index.minute // 30
    names = np.array([f"{slot // 2:02}:{30 * (slot % 2):02}" for slot in range(48)], dtype=object)
    labels = np.where(steps > max(2 * usual, _SHORTEST_BREAK), "after a break", names[half_hours])
    groups = pd.Series(_mean_squares(residuals)).dropna().groupby(pd.Series(labels))
    return {label: own.to_numpy() for label, own in groups if len(own) >= _FEWEST_ROWS_A_SLOT}


def _pattern_test(groups: dict[str, Floats]) -> Outcome:
    """The F test that the mean square is the same in every group."""
    cap = np.quantile(np.concatenate(list(groups.values())), _CAP)
    outcome = stats.f_oneway(*(np.minimum(sizes, cap) for sizes in groups.values()))
    return Outcome(float(outcome.statistic), float(outcome.pvalue))
