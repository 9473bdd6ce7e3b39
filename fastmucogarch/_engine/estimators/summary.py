"""A fit as text, as a notebook's table and as a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.messages import some
from ..._core.text import Summary, summary
from .base import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ASSETS_NAMED = 12  # About two lines.
_COLUMNS = ["estimate", "std. error", "t", "95% from", "to"]


def summarise(fitted: Estimate, warnings: tuple[str, ...]) -> Summary:
    """Return the text of `FitResult.summary`."""
    sections = [_table(fitted), _description(fitted)]
    return summary(fitted.method.title, _facts(fitted), sections, warnings)


def summarise_in_html(fitted: Estimate, warnings: tuple[str, ...]) -> str:
    """Return the same for a notebook."""
    import pandas as pd

    from ..._core.html import notebook_html

    table = pd.DataFrame.from_dict(_rows(fitted), orient="index", columns=_COLUMNS)
    sections = {"Parameters": table, "The model": "\n".join(_description(fitted))}
    return notebook_html(fitted.method.title, _facts(fitted), sections, warnings)


def j_statistic(fitted: Estimate) -> float:
    """Return (n − lags) times the GMM criterion; NaN for a method without lags."""
    return (fitted.nobs - fitted.options.get("lags", np.nan)) * fitted.objective


def information_criteria(fitted: Estimate) -> tuple[float, float] | tuple[None, None]:
    """Return Akaike's and Schwarz's criteria, if the method has a likelihood."""
    if fitted.loglikelihood is None:
        return None, None
    count = len(fitted.params) + len(fitted.noise_errors) + fitted.other_parameters
    deviance = -2 * fitted.loglikelihood
    return deviance + 2 * count, deviance + count * float(np.log(fitted.nobs))


def _assets(fitted: Estimate) -> str:
    names = fitted.assets
    if names is None:
        return str(fitted.process.dim)
    if len(names) > _MOST_ASSETS_NAMED:
        return f"{len(names)}: {some(names, _MOST_ASSETS_NAMED, str)}"
    return ", ".join(f"{i} = {name}" for i, name in enumerate(names, 1))


def _setting(name: str, value: Any) -> str:
    return f"{name} {value if isinstance(value, str | int | float) else 'given'}"


def _noise(fitted: Estimate) -> str:
    noise = fitted.process.noise
    fields = ", ".join(f"{name} {value:.4g}" for name, value in vars(noise).items())
    from_zeros = any(getattr(note, "code", "") == "zero_rows" for note in fitted.notes)
    if not fitted.noise_errors.size and (noise.sigma_w or not from_zeros):
        return f"given: {fields}"
    variance = noise.sigma_l + noise.sigma_w
    return f"estimated: {fields}. Its variance of {variance:.4g} is a choice of unit."


def _facts(fitted: Estimate) -> dict[str, str]:
    model = fitted.process
    options = {"delta": model.delta, **fitted.options, "estimate_noise": None}
    facts = {
        "Assets": _assets(fitted),
        "Returns": f"{fitted.nobs:,}",
        **({} if fitted.adjustment is None else fitted.adjustment.facts()),
        "Noise": _noise(fitted),
        "Options": ", ".join(_setting(*item) for item in options.items() if item[1] is not None),
        "Objective": f"{fitted.objective:.6g}",
    }
    if "lags" in options:
        pvalue = fitted.details.get("j_test", {}).get("pvalue")
        judged = "" if pvalue is None or np.isnan(pvalue) else f", p-value {pvalue:.2g}"
        facts["Objective"] += f" (J statistic {j_statistic(fitted):.4g}{judged})"
    if fitted.loglikelihood is not None:
        aic, bic = information_criteria(fitted)
        facts["Likelihood"] = f"log {fitted.loglikelihood:,.1f}, AIC {aic:,.1f}, BIC {bic:,.1f}"
    facts["Status"] = "converged" if fitted.converged else "NOT converged"
    if fitted.boundary:
        facts["Status"] += ", on the boundary"
    return facts


def _rows(fitted: Estimate) -> dict[str, tuple[float, ...]]:
    """Return each parameter's `_COLUMNS`, with NaN where nothing is given."""
    rows: dict[str, tuple[float, ...]] = {}
    width = fitted.critical_value(0.05)
    estimates = zip(fitted.params, fitted.values, fitted.errors, strict=True)
    for name, value, error in (*estimates, *fitted.noise_rows()):
        usable = np.nan if fitted.no_inference_reason else error
        t = value / usable if usable else np.nan
        rows[name] = (value, error, t, value - width * usable, value + width * usable)
    return rows


def _table(fitted: Estimate) -> list[str]:
    lines = [f"{'':<16}{'estimate':>13}{'std. error':>13}"]
    if not fitted.no_inference_reason:
        lines[0] += f"{'t':>10}{'95% interval':>28}"
    for name, (value, error, t, lower, upper) in _rows(fitted).items():
        line = f"{name:<16}{value:>13.5g}" + (
            f"{'none':>13}" if np.isnan(error) else f"{error:>13.4g}"
        )
        lines.append(line if np.isnan(lower) else f"{line}{t:>10.2f}{lower:>15.4g}{upper:>13.4g}")
    return lines


def _description(fitted: Estimate) -> list[str]:
    lines = fitted.method.describe(fitted)
    if fitted.adjustment is not None:
        lines += fitted.adjustment.annual_volatilities(fitted.process)
    return lines


def plot_fit(
    returns: Floats, sample: Floats, fitted: Floats | None, names: tuple[str, ...]
) -> "Figure":
    """Draw each asset's returns, over the autocovariances of each pair of squared returns."""
    from ..._core.figures import add_legend, grid

    d = len(names)
    crossed = d if d <= 3 else 1  # With more assets, each is shown against itself alone.
    figure, axes = grid(1 + crossed, d, (max(6, 4.2 * min(d, 4)), 2.3 * (1 + crossed)))
    lags = np.arange(1, len(sample) + 1)
    for j, name in enumerate(names):
        axes[0, j].plot(returns[:, j], linewidth=0.4, color="0.3")
        axes[0, j].set_title(f"Returns of {name}", parse_math=False, fontsize="medium")
        axes[0, j].set_xlabel("period")
        for panel, i in zip(axes[1:, j], range(d) if d <= 3 else [j], strict=True):
            entry = np.s_[:, i * (d + 1), j * (d + 1)]
            lines = panel.plot(lags, sample[entry], "o", markersize=3.5)
            if fitted is not None:
                lines += panel.plot(lags, fitted[entry])
            panel.axhline(0, color="0.5", linewidth=0.6)
            panel.set_title(f"cov({names[i]}² later, {name}²)", parse_math=False, fontsize="medium")
            panel.set_xlabel("lag")
            panel.locator_params(axis="x", integer=True)
    alone = ["sample (the fitted model has no finite autocovariances)"]
    labels = alone if fitted is None else ["sample", "fitted"]
    add_legend(figure, lines, labels, loc="outside lower center", ncols=2)
    return figure
