"""What is said of a fitted component model: its labels, warnings and lines of summary."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.messages import Note
from ..._core.returns import asset_names
from ..._engine.estimators.base import Estimate
from .coordinates import free_fields
from .model import ComponentProcess
from .multipliers import Multipliers

#: The width of a summary, and how much of the long-run covariance fits in it.
_WIDTH = 88
_MOST_IN_A_MATRIX, _MOST_LISTED, _PAIRS_NAMED = 8, 12, 3
#: With fewer returns than this for each parameter, a fit is doubtful; a judgement.
_ROWS_A_PARAMETER = 25


def parameters(
    process: ComponentProcess, options: Mapping[str, Any], near: Floats | None = None
) -> dict[str, float]:
    """Return the estimated numbers of each component by label, the fastest component first."""
    fields = free_fields(process.dim, options.get("leverage", True))
    labelled: dict[str, float] = {}
    for number, part in enumerate(sorted(process.components, key=lambda c: -c.decay), 1):
        values = {name: getattr(part, name) for name in fields}
        if process.dim == 1:
            values["outer"] += part.common + part.own
        labelled |= {f"{name}[{number}]": value for name, value in values.items()}
    return labelled


def ranges(fitted: Estimate) -> Floats:
    """Return the lowest and the highest value that the model allows each parameter, (2, q)."""
    others = {"decay": (0.0, np.inf), "leverage": (-1.0, 1.0)}
    weight = (0.0, 1.0)
    return np.array([others.get(label.partition("[")[0], weight) for label in fitted.params]).T


def true_options(process: ComponentProcess) -> dict[str, Any]:
    """Return the options with which a study fits a known model."""
    leverage = any(part.leverage for part in process.components)
    multipliers = process.multipliers is not None
    return {"components": len(process.components), "leverage": leverage, "multipliers": multipliers}


def estimate_warnings(fitted: Estimate) -> list[str]:
    """Return what the estimate itself shows to be doubtful."""
    found: list[str] = []
    if fitted.nobs < _ROWS_A_PARAMETER * len(fitted.params):
        text = (
            f"{fitted.nobs:,} returns are too few for {len(fitted.params)} parameters, whatever "
            "the standard errors suggest. A useful fit takes a thousand; with fewer, try "
            "components=1."
        )
        found.append(Note("few_returns", text))
    if np.isnan(fitted.errors).all():
        text = (
            "The parameters are weakly identified, and have no standard errors. The returns may "
            "show no volatility clustering, or be too few; try fewer components."
        )
        found.append(Note("weakly_identified", text))
    return found


def doubt(fitted: Estimate) -> str:
    """Say why the intervals would not hold. The filter does not see the jumps."""
    return (
        "the quasi-likelihood is not consistent, so its standard errors give the spread around a "
        "limit that is not the truth. Forecasts are not harmed."
    )


def describe(fitted: Estimate) -> list[str]:
    """Return the half-lives, the parameters on a limit, and the long-run covariance."""
    process = fitted.process
    assert isinstance(process, ComponentProcess)
    lives = ", ".join(f"{part.half_life / process.delta:,.1f}" for part in process.components)
    facts = [f"Half-lives, in steps: {lives}."]
    if zeros := [name for name, value in fitted.params.items() if value == 0]:
        facts.append(f"At zero, and so with no standard error: {', '.join(zeros)}.")
    if fitted.boundary:
        facts.append(f"On a limit, which the errors take as given: {'; '.join(fitted.boundary)}.")
    if process.dim > 1:
        share = 100 * fitted.details["shrinkage"]
        facts.append(f"The long-run correlations are the data's, shrunk towards 0 by {share:.2g}%.")
    if process.multipliers is not None:
        facts.append(_multipliers_fact(process.multipliers, process.delta))
    if blocks := fitted.details.get("blocks"):
        count = sum(map(len, blocks))
        facts.append(f"The components were fitted to {count} of the assets, and serve for all.")
    lines = [line for fact in facts for line in textwrap.wrap(fact, _WIDTH)]
    return [*lines, "", *_long_run(process, asset_names(fitted.assets, process.dim))]


def _multipliers_fact(multipliers: Multipliers, delta: float) -> str:
    def terms(rows: Floats) -> str:
        return " and ".join(
            f"{weight:.2f} at a half-life of {np.log(2) / decay / delta:,.1f}"
            for decay, weight, _ in rows
            if weight
        )

    assets, market = np.median(multipliers.table[:-1], axis=0), multipliers.table[-1]
    return (
        f"Multipliers (see multiplier_params): the median asset has weights {terms(assets)}, "
        f"and the market {terms(market)}."
    )


def _long_run(process: ComponentProcess, names: tuple[str, ...]) -> list[str]:
    variance = (process.noise.sigma_l + process.noise.sigma_w) * process.delta
    std_devs = np.sqrt(variance * np.diag(process.mean_volatility))
    correlation = variance * process.mean_volatility / np.outer(std_devs, std_devs)
    d, heading = process.dim, f"{'Long run':<16}{'volatility a step':>18}"
    rows = [f"{name[:15]:<16}{size:>18.4g}" for name, size in zip(names, std_devs, strict=True)]
    if d == 1:
        return [heading, *rows]
    if d <= _MOST_IN_A_MATRIX:
        cells = (
            "".join(f"{value:>7.2f}" for value in row[:i]) for i, row in enumerate(correlation)
        )
        table = [row + cell for row, cell in zip(rows, cells, strict=True)]
        return [f"{heading}  correlations with the assets above", *table]

    means = (correlation.sum(axis=1) - 1) / (d - 1)
    table = [f"{rows[i]}{means[i]:>18.2f}" for i in np.argsort(-std_devs, kind="stable")]
    if d > _MOST_LISTED:
        half = _MOST_LISTED // 2
        table[half:-half] = [f"… {d - 2 * half} more, all in model.mean_volatility"]
    first, second = np.triu_indices(d, 1)
    values = correlation[first, second]
    pairs = [
        f"{names[first[e]]} and {names[second[e]]} {values[e]:.2f}"
        for e in np.argsort(-values)[:_PAIRS_NAMED]
    ]
    spread = (
        f"Correlations run from {values.min():.2f} to {values.max():.2f}, with median "
        f"{np.median(values):.2f}. The highest: {'; '.join(pairs)}."
    )
    return [f"{heading}{'mean correlation':>18}", *table, *textwrap.wrap(spread, _WIDTH)]
