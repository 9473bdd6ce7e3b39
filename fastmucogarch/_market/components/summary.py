"""What is said of a fitted component model: its labels, warnings and lines of summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.messages import Note
from ..._core.returns import asset_names
from ..._core.text import frame_lines, wrapped
from ..._engine.estimators.base import Estimate
from .coordinates import free_fields
from .model import ComponentProcess
from .multipliers import Multipliers

#: How much of the long-run covariance fits in a summary.
_MOST_IN_A_MATRIX, _MOST_LISTED = 8, 18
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
    lines = [line for fact in facts for line in wrapped(fact)]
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
    import pandas as pd

    variance = (process.noise.sigma_l + process.noise.sigma_w) * process.delta
    covariance, d = variance * process.mean_volatility, process.dim
    std_devs, labels = np.sqrt(covariance.diagonal()), [name[:15] for name in names]
    correlation = covariance / np.outer(std_devs, std_devs)
    table = pd.DataFrame({"volatility a step": std_devs}, labels)
    if d > _MOST_IN_A_MATRIX:
        table["mean correlation"] = [f"{x:z.2f}" for x in (correlation.sum(axis=1) - 1) / (d - 1)]
        table = table.sort_values("volatility a step", ascending=False, kind="stable")
    elif d > 1:
        below = [" ".join(f"{x:z6.2f}" for x in row[:i]) for i, row in enumerate(correlation)]
        table["correlations with those above"] = [row.ljust(len(below[-1])) for row in below]
    return ["Long run", *frame_lines(table, _MOST_LISTED)]
