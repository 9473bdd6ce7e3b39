"""A fit in words: its table, and the warnings that go with it."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model.exponents import mean_growth, moment_exponent
from .._model.parameters import parameters

if TYPE_CHECKING:
    from .._model.process import MUCOGARCH
    from .result import FitResult

_WIDTH = 88
_ROWS_A_PARAMETER = 50
_TITLES = {"gmm": "GMM", "qml": "quasi-maximum likelihood", "indirect": "indirect inference"}


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def cautions(result: "FitResult") -> tuple[str, ...]:
    """Return all that a user of the estimates should know."""
    found = list(result._notes)
    if not result.converged:
        found.append(
            "The search did not converge: the estimates are the best point that it reached. Try "
            "structure='diagonal', another start or more data."
        )
    if result.on_boundary:
        found.append(
            f"The estimate lies on the boundary: {'; '.join(result._edges)}. Standard errors and "
            "tests do not hold there; use bootstrap()."
        )
    if result.nobs < _ROWS_A_PARAMETER * len(result._names):
        found.append(
            f"{result.nobs:,} returns are too few for {len(result._names)} parameters, whatever "
            "the standard errors suggest. A useful fit takes thousands; with fewer, try "
            "structure='diagonal'."
        )
    found += _weak_identification(result)
    found += explosion(result.model)
    if result.method == "qml":
        found.append(
            "QML is not consistent: its errors describe the spread around a limit that is not the "
            "true parameter. Use it to forecast, and method='indirect' to estimate."
        )
    if result.method == "gmm":
        exponent = moment_exponent(result.model, 4)
        if exponent is None or exponent >= 0:
            fact = (
                "It cannot be decided whether the fitted model's returns have"
                if exponent is None
                else f"With a moment exponent of {exponent:.3g} ≥ 0, the fitted returns lack"
            )
            found.append(
                f"{fact} the finite eighth moment that standard errors and tests need. Use "
                "bootstrap(), or method='indirect'."
            )
    return tuple(found)


def explosion(model: "MUCOGARCH") -> list[str]:
    """Return the warning for a model whose forecasts have no limit, or none."""
    growth = mean_growth(model)
    if growth < 0:
        return []
    return [
        "The model's volatility has no finite mean, so forecasts grow without bound, by "
        f"{np.expm1(growth * model.delta):.2%} a period in the end. A calibrated fit by "
        "method='qml' has a finite mean."
    ]


def _weak_identification(result: "FitResult") -> list[str]:
    theta, errors = result._theta, result._errors
    if not np.isfinite(errors).all():
        return [
            "The parameters are weakly identified, or not at all: some have no standard error. "
            "The returns may show no volatility clustering, or be too few."
        ]
    if result._noise_errors.size and result.model.noise.sigma_l < 0.01 * result.model.noise.sigma_w:
        return [
            "The parameters are weakly identified: the fitted noise has almost no jumps, and only "
            "jumps move the volatility. The returns may be normal, with no volatility clustering."
        ]
    params = parameters(result.model.dim, result.structure)
    vague = np.abs(theta) < 2 * errors
    named = [params.names[place] for place in np.diag(params.slots[1]) if vague[place]]
    if vague[params.matrix_of == 0].all():
        named.insert(0, "all of A")
    if not named:
        return []
    return [
        f"The parameters are weakly identified: {', '.join(named)} cannot be told from zero. The "
        "returns may show little volatility clustering, or be too few; try more data, more lags "
        "or structure='diagonal'."
    ]


def _setting(name: str, value: Any) -> str:
    return f"{name} {'given' if isinstance(value, np.ndarray) else value}"


def summarise(result: "FitResult") -> Summary:
    """Return the text of `FitResult.summary`."""
    model = result.model
    options = {"structure": result.structure, "delta": model.delta, **result._options}
    status = "converged" if result.converged else "NOT converged"
    facts = {
        "Assets": ", ".join(f"{i} = {name}" for i, name in enumerate(result.assets or (), 1))
        or str(model.dim),
        "Returns": f"{result.nobs:,}",
        "Noise": ", ".join(f"{name} {value:.4g}" for name, value in vars(model.noise).items()),
        "Options": ", ".join(_setting(*item) for item in options.items() if item[1] is not None),
        "Objective": f"{result.objective:.6g}"
        + (f" (J statistic {result.j_stat:.4g})" if result.method == "gmm" else ""),
        "Status": status + (", on the boundary" if result.on_boundary else ""),
    }
    lines = [f"MUCOGARCH(1,1) by {_TITLES[result.method]}", "=" * _WIDTH]
    for name, fact in facts.items():
        lines += textwrap.wrap(
            fact, _WIDTH, initial_indent=f"{name:<11}", subsequent_indent=" " * 11
        )
    lines += ["", f"{'':<16}{'estimate':>13}{'std. error':>13}{'t':>10}{'95% interval':>28}"]
    rows = zip(result._names, result._theta, result._errors, strict=True)
    for name, value, error in (*rows, *result._noise_rows):
        t, half = value / error if error else np.nan, 1.959964 * error
        lines.append(
            f"{name:<16}{value:>13.5g}{error:>13.4g}{t:>10.2f}"
            f"{value - half:>15.4g}{value + half:>13.4g}"
        )
    for warning in result.warnings:
        lines += ["", textwrap.fill(f"Warning: {warning}", _WIDTH)]
    return Summary("\n".join(lines))
