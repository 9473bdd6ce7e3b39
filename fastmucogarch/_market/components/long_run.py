"""The long-run covariance of a step's return, from data with or without gaps."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.returns import Returns, read_only
from ..._engine.estimators.checks import UnusableReturns, named_columns
from ..._engine.noise import CompoundPoisson
from .coordinates import Parameters
from .likelihood import Likelihood, fold_rows

#: While the components are fitted, each third of the sample has the covariance of the other two.
FOLDS = 3
#: The whole sample's share in each fold's covariance, which keeps that positive definite.
_SHARE_OF_ALL = 0.02
#: The fewest steps from which a pair's correlation is estimated; a judgement.
_FEWEST_SHARED_STEPS = 10
#: The least eigenvalue that EM starts from. It leaves a nearly singular start slowly, but
#: approaches one quickly.
_SAFE_EIGENVALUE = 0.05
#: EM ends after this many steps, or when one changes the covariance by less than this share.
_EM_STEPS, _EM_CHANGE = 10, 0.01
#: Up to this many assets, EM runs the filter and so uses the moves that span gaps too. That costs
#: d³ a step, so for more assets it takes only the returns of single steps.
_MOST_FILTERED = 32
#: A running variance has this half-life in steps, and this share of the long-run variance.
_HALF_LIFE, _LONG_RUN_SHARE = 20.0, 0.1
#: In running standard deviations. A judgement: beyond nearly all real moves, and far short of the
#: 50 or more of a share that halves.
_LARGEST_MOVE = 15.0


class LongRun(NamedTuple):
    """The covariance of a return, without its seasonal factors."""

    std_devs: Floats
    correlation: Floats
    shrinkage: float  # The share by which the correlations were drawn towards zero.

    def of(self, assets: Integers) -> "LongRun":
        """Return the part for some of the assets."""
        correlation = self.correlation[np.ix_(assets, assets)]
        return LongRun(self.std_devs[assets], correlation, self.shrinkage)


def long_run(data: Returns) -> LongRun:
    """Return the second moments of the returns, positive definite and shrunk."""
    if np.isnan(data.values).any():
        covariance, rows = _pairwise(data)
        covariance = _refined(data, covariance)
    else:
        returns = data.values if data.scales is None else data.values / data.scales
        covariance, rows = returns.T @ returns / len(returns), len(returns)
    std_devs = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(std_devs, std_devs)
    share = shrinkage(np.linalg.eigvalsh(correlation), rows)
    return LongRun(std_devs, (1 - share) * correlation + share * np.eye(len(std_devs)), share)


def with_steady_correlation(target: LongRun, scaled: Returns) -> tuple[LongRun, Returns]:
    """Return the target with the correlations of steady returns; and those, with a variance of 1.

    They are the returns over their running standard deviations, so that a few wild months do not
    decide the correlations. The data have been divided by `target.std_devs`.
    """
    scales = _running_std_devs(scaled) * (1.0 if scaled.scales is None else scaled.scales)
    own = long_run(scaled._replace(scales=scales))
    return own._replace(std_devs=target.std_devs), scaled._replace(scales=scales * own.std_devs)


def with_capped_moves(data: Returns) -> Returns:
    """Cut back the moves that are so large that one of them would decide a normal likelihood."""
    scales = np.ones(data.values.shape) if data.scales is None else data.scales
    if data.spans is not None:  # A move over several steps may include the wildest kind of step.
        scales = np.where(data.spans > 1, np.sqrt(data.spans) * scales.max(axis=0), scales)
    std_devs = np.sqrt(np.nanmean((data.values / scales) ** 2, axis=0))
    running = std_devs * _running_std_devs(data._replace(values=data.values / std_devs))
    limits = _LARGEST_MOVE * running * scales
    return data._replace(values=read_only(np.clip(data.values, -limits, limits)))


def _running_std_devs(scaled: Returns) -> Floats:
    """Return a rough standard deviation for each step, from the earlier ones; (n, d)."""
    squares = scaled.deseasonalised() ** 2
    seen = ~np.isnan(squares)
    sums, counts = _average_of_earlier(np.where(seen, squares, 0.0)), _average_of_earlier(seen)
    share = _LONG_RUN_SHARE
    return np.sqrt(((1 - share) * sums + share) / ((1 - share) * counts + share), order="C")


def _average_of_earlier(values: np.ndarray) -> Floats:
    """Return the exponential average of the rows before each, which starts at 1."""
    from scipy.linalg.lapack import dtbtrs

    # The recursion is a banded system. Importing `lfilter` for it would take most of a second.
    keep = 0.5 ** (1 / _HALF_LIFE)
    bands = np.repeat([[1], [-keep]], len(values), axis=1)
    news = np.insert((1 - keep) * (values[:-1] - 1.0), 0, 0.0, axis=0)
    return 1 + dtbtrs(bands, news, uplo="L", diag="U")[0]


def with_correlations(covariances: Floats, others: Floats) -> Floats:
    """Return covariances with the variances of the first, and the correlations of the others."""
    ratios = np.sqrt(np.einsum("kii->ki", covariances) / np.einsum("kii->ki", others))
    return others * ratios[:, :, None] * ratios[:, None, :]


def held_out(scaled: Returns, target: LongRun) -> Floats:
    """Return for each fold the long-run covariance that the other folds show, (FOLDS, d, d).

    A covariance from all the data knows each period's future. Beside it the components look less
    useful than they are in a forecast, and the more so the more assets there are. The data have
    been divided by `target.std_devs`.
    """
    (n, d), whole = scaled.values.shape, target.correlation
    rows = fold_rows(n, FOLDS)
    counts = np.array([part.stop - part.start for part in rows])[:, None, None]
    if np.isnan(scaled.values).any():
        sums = counts * whole + _excess_sums(scaled, np.array([whole] * FOLDS))
    else:
        returns = scaled.values if scaled.scales is None else scaled.values / scaled.scales
        sums = np.array([returns[part].T @ returns[part] for part in rows])
    others = (sums.sum(axis=0) - sums) / (n - counts)
    others *= 1 - target.shrinkage * (1 - np.eye(d))
    return (1 - _SHARE_OF_ALL) * others + _SHARE_OF_ALL * whole


def shrinkage(eigenvalues: Floats, rows: float) -> float:
    """Return the weight of the identity beside a sample correlation R with these eigenvalues.

    With few rows, R⁻¹ overstates the distance of new returns from zero. In the metric of R + r I
    their mean squared distance is about f / (1 − f / n), where f = Σ λ / (λ + r). The ridge r that
    makes it d, as it should be, stays small beside the λ of near twins unless d² nears n.
    """
    from scipy.optimize import brentq

    d = len(eigenvalues)
    if d == 1:
        return 0.0
    values = np.maximum(eigenvalues, 0.0)

    def excess(log_ridge: float) -> float:
        return float((values / (values + np.exp(log_ridge))).sum() - d * rows / (rows + d))

    ridge = np.exp(brentq(excess, -60.0, 10.0, xtol=1e-13)) if excess(-60.0) > 0 else d / rows
    return float(ridge / (1 + ridge))


def _pairwise(data: Returns) -> tuple[Floats, float]:
    """Return a covariance from each pair's overlap, and the harmonic mean of the pairs' rows.

    As in Hayashi and Yoshida's estimator, each product of two moves whose spans overlap counts
    once, and its mean is the covariance times the overlap. Long spans get less weight here.
    """
    moves, (n, d) = data.values, data.values.shape
    seen, steps = ~np.isnan(moves), np.arange(n)[:, None]
    ends = np.minimum.accumulate(np.where(seen, steps, n)[::-1], axis=0)[::-1]
    covered = (ends < n) & (seen | (steps > data.first_rows))
    _require_overlap(data, covered.T.astype(float) @ covered)
    scales = covered * (1.0 if data.scales is None else data.scales)

    # For the span that covers each step: its number of steps, and the sum of their factors.
    spans = np.minimum(ends, n - 1) * d + np.arange(d)
    counts = np.maximum(np.bincount(spans[covered], minlength=n * d)[spans], 1)
    factors = np.bincount(spans[covered], scales[covered] ** 2, n * d)[spans]
    weights = covered / np.sqrt(counts * np.where(covered, factors, 1.0))
    spread = weights * np.nan_to_num(moves).ravel()[spans]
    # Two spans that overlap stop doing so at the end of one of them, or of both.
    at_ends = spread * seen
    cross = at_ends.T @ spread
    covariance = (cross + cross.T - at_ends.T @ at_ends) / (
        (weights * scales).T @ (weights * scales)
    )

    # Entry (i, j) is i's variance while j is covered, weighted as the covariance is.
    variances = ((spread**2 / counts).T @ covered) / ((covered / counts**2).T @ covered)
    product = np.sqrt(variances * variances.T)
    correlation = np.divide(covariance, product, out=np.zeros((d, d)), where=product > 0)
    values, vectors = np.linalg.eigh(correlation)
    correlation = (vectors * np.maximum(values, _SAFE_EIGENVALUE)) @ vectors.T
    std_devs = np.sqrt((at_ends**2 * counts).sum(axis=0) / seen.sum(axis=0) / np.diag(correlation))
    shared = seen.T.astype(float) @ covered
    rows = 1 / np.mean(1 / np.maximum(np.minimum(shared, shared.T), 1.0))
    return correlation * np.outer(std_devs, std_devs), float(rows)


def _require_overlap(data: Returns, shared_steps: Floats) -> None:
    i, j = np.unravel_index(shared_steps.argmin(), shared_steps.shape)
    if (steps := int(shared_steps[i, j])) < _FEWEST_SHARED_STEPS:
        pair = named_columns(data.names, np.isin(np.arange(len(shared_steps)), (i, j)))
        fact = f"overlap in only {steps} steps" if steps else "never overlap"
        raise UnusableReturns(
            f"The prices in {pair} {fact}, so their correlation is unknown. "
            f"Leave one of them out, or pass a history in which they share {_FEWEST_SHARED_STEPS} "
            "steps or more."
        )


def _refined(data: Returns, covariance: Floats) -> Floats:
    """Take EM steps towards the normal law's likeliest constant covariance.

    Estimates from different overlaps do not quite fit together, which matters most in the
    directions of least variance. Each step keeps the matrix positive definite.
    """
    n, d = data.values.shape
    # With many assets no step is that small in all directions together, so it counts per asset.
    enough = _EM_CHANGE * (1 if d <= _MOST_FILTERED else np.sqrt(d))
    for _ in range(_EM_STEPS):
        step = _excess_sums(data, covariance[None])[0] / n
        change = np.linalg.solve(covariance, step)
        covariance = covariance + step
        covariance = (covariance + covariance.T) / 2
        if np.sqrt(abs(np.sum(change * change.T))) < enough:
            break
    return covariance


def _excess_sums(data: Returns, S: Floats) -> Floats:
    """Return each fold's sum of E[gg' | all prices] − S, for normal returns with covariance S."""
    n, d = data.values.shape
    if d > _MOST_FILTERED:
        returns = data.deseasonalised()
        folds = zip(fold_rows(n, len(S)), S, strict=True)
        return np.array([_one_step_excess(returns[rows], each) for rows, each in folds])
    likelihood = Likelihood(data, 1, len(S))
    no_memory, unit_variance = np.array([[1.0, 0, 0, 0, 0]]), CompoundPoisson(1.0, 0.5, 0.5)
    _, gradient = likelihood.gradient(S, Parameters(no_memory, unit_variance), normal_weight=1.0)
    return 2 * S @ gradient.mean_volatilities @ S  # By Fisher's identity.


def _one_step_excess(returns: Floats, S: Floats) -> Floats:
    """Return the same sum given only the returns that are not NaN."""
    precision, missing = np.linalg.inv(S), np.isnan(returns)
    filled = np.nan_to_num(returns)
    pulls = filled @ precision
    by_pattern = defaultdict(list)
    for row in np.flatnonzero(missing.any(axis=1)):
        by_pattern[missing[row].tobytes()].append(row)

    excess = -len(returns) * S
    for rows in by_pattern.values():
        unseen = np.flatnonzero(missing[rows[0]])
        block, cells = np.ix_(unseen, unseen), np.ix_(rows, unseen)
        # Given the others, the unseen returns have the inverse of their block of the precision.
        covariance = np.linalg.inv(precision[block])
        filled[cells] = -pulls[cells] @ covariance
        excess[block] += len(rows) * covariance
    return excess + filled.T @ filled
