"""What the three fits of A, B and C share: labels, starts, bounds and warnings."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.arguments import finite_array, one_of, real_array
from ..._core.messages import Note
from ..._core.options import STRUCTURES
from ..._core.returns import asset_names
from ..model import MatrixProcess
from ..parameters import Parameters, parameters
from ..statistics.sample import Statistics
from ..symmetric import mean_drift, positions, unpack
from .base import Estimate, Method
from .checks import ColumnMoments, autocorrelations, check_moments
from .restrictions import place_of

#: The default bounds on |B[i,i]|, times Δ and times nΔ. Beyond them the volatility forgets a jump
#: within a step, or holds it for a fifth of the sample. Some samples would draw B on to −∞ or 0.
_FASTEST_DECAY, _SLOWEST_DECAY = 10.0, 2.5
#: A fit warns below this many returns a parameter, and above this ratio of two columns' root mean
#: squares. Both are judgements.
_ROWS_A_PARAMETER, _UNEQUAL_UNITS = 50, 4.0
#: A test of the model warns, and withholds the intervals, below this p-value. A judgement: one
#: true model in a thousand is then doubted.
REJECTED = 0.001
#: The most assets of the paper's model, which then has 31,020 moments at ten lags.
MOST_ASSETS = 10


def matrix_method(
    name: str,
    title: str,
    fit: Callable[[Any, Any, bool], Estimate],
    doubt: Callable[[Estimate], str],
    keeps_errors: bool = False,
) -> Method:
    """Return an estimator of A, B and C."""
    return Method(
        name=name,
        title=f"MUCOGARCH(1,1) by {title}",
        model=MatrixProcess,
        fit=fit,
        parameters=matrix_parameters,
        ranges=_ranges,
        true_options=_true_options,
        warnings=_warnings,
        doubt=doubt,
        keeps_errors=keeps_errors,
        describe=_describe,
    )


def matrix_parameters(
    process: MatrixProcess, options: Mapping[str, Any], near: Floats | None = None
) -> dict[str, float]:
    """Return θ by label; of A and −A, the nearer to `near`, or else the process's own."""
    params = parameters(process.dim, one_of("structure", options["structure"], STRUCTURES))
    theta = params.theta(process.A, process.B, process.C)
    if near is not None:
        theta = params.with_sign_of(theta, near)
    return dict(zip(params.names, theta.tolist(), strict=True))


def _ranges(fitted: Estimate) -> Floats:
    """Return the bounds of the search, with the positive diagonal that a definite C has."""
    process = fitted.process
    params = parameters(process.dim, fitted.options["structure"])
    box = as_box(fitted.options.get("bounds"), params, process.delta, fitted.nobs, fitted.values)
    variances = np.diag(params.slots[2])
    box[0, variances] = np.maximum(box[0, variances], 0)
    return box


def _true_options(process: MatrixProcess) -> dict[str, Any]:
    return {"structure": "symmetric" if (process.B == process.B.T).all() else "full"}


def _describe(fitted: Estimate) -> list[str]:
    """Return the half-lives of shocks to E V, and the long-run volatilities."""
    model = fitted.process
    assert isinstance(model, MatrixProcess)
    drift = mean_drift(model.A, model.B, model.noise.sigma_l)
    rates = -np.linalg.eigvals(drift).real
    if rates.min() <= 0:
        return ["Shocks to the volatility do not die out, so it has no long-run level."]
    shortest, longest = np.log(2) / (model.delta * np.array([rates.max(), rates.min()]))
    span = f"{longest:.3g}" if model.dim == 1 else f"{shortest:.3g} to {longest:.3g}"
    mean = model.mean_volatility()
    std_devs = np.sqrt((model.noise.sigma_l + model.noise.sigma_w) * model.delta * np.diag(mean))
    return [
        f"Half-life of a shock to the volatility, in steps: {span}",
        f"Long-run volatility of one return: {', '.join(f'{each:.4g}' for each in std_devs)}",
    ]


def require_few_assets(dim: int) -> None:
    """Refuse more than `MOST_ASSETS` assets, before any work."""
    if dim > MOST_ASSETS:
        raise ValueError(
            f"returns has {dim} assets, and the paper's model is fitted to at most {MOST_ASSETS}. "
            "Use fewer, or method='components'."
        )


def check_sample(sample: Statistics, n_params: int) -> tuple[Note, ...]:
    """Raise for returns that cannot be fitted, and note doubtful ones, from their moments."""
    layout, means = sample.layout, sample.mean
    if sample.rows <= n_params:
        raise ValueError(
            f"returns has {sample.nobs} rows, too few for {n_params} parameters and "
            f"lags={layout.lags}. Pass more than {n_params + layout.lags} rows; a useful fit "
            "takes thousands."
        )
    products = unpack(means[: layout.p])
    squares = np.diag(positions(layout.dim))
    moments = ColumnMoments(
        sample.names,
        counts=np.full(layout.dim, sample.nobs),
        mean=sample.average,
        mean_square=np.diag(products),
        mean_fourth=means[layout.products[0, squares, squares]],
        autocorrelation=autocorrelations(sample.head),
        products=products,
    )
    return check_moments(moments)


# The region that a fit searches.


def as_theta(start: Any, params: Parameters) -> Floats:
    """Return the θ of a start, which is a model or a vector."""
    if isinstance(start, MatrixProcess):
        if start.dim != params.dim:
            raise ValueError(
                f"start is a model of {start.dim} assets, but returns has {params.dim} columns. "
                "Pass a model of that dimension."
            )
        if not params.holds(start.A, start.B, start.C):
            raise ValueError(
                f"start has an A or B that structure={params.structure!r} does not allow. Pass a "
                "start of that structure, or use structure='full'."
            )
        return params.theta(start.A, start.B, start.C)
    if hasattr(start, "components"):
        raise ValueError(
            "start is a component model, and this method is for the paper's model. Pass a "
            "MUCOGARCH, or use method='components'."
        )
    theta = finite_array("start", start)
    if theta.shape != (len(params),):
        raise ValueError(
            f"start has shape {theta.shape}; pass a model, or the {len(params)} entries of θ."
        )
    return theta


def as_box(
    bounds: Any, params: Parameters, delta: float, nobs: int, start: Floats | None
) -> Floats:
    """Return (2, q) lower and upper bounds: the user's, or the default on B's diagonal."""
    q = len(params)
    if bounds is None or isinstance(bounds, Mapping):
        box = np.array([np.full(q, -np.inf), np.full(q, np.inf)])
        box[0, np.diag(params.slots[1])] = -_FASTEST_DECAY / delta
        if params.structure != "full":  # A stable B that is not symmetric may have any diagonal.
            box[1, np.diag(params.slots[1])] = -_SLOWEST_DECAY / (nobs * delta)
        if start is not None:  # The default bounds give way to a start outside them.
            box[0] = np.where(start < box[0], 2 * start, box[0])
            box[1] = np.where(start > box[1], np.inf, box[1])
        if bounds is None:
            return box
        bounds = _with_labelled(box, bounds, params.names)
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
        bounds = np.broadcast_to(np.column_stack([bounds.lb, bounds.ub]), (q, 2))
    box = real_array("bounds", bounds)
    if box.shape not in ((q, 2), (2, q), (2,)):
        raise ValueError(
            f"bounds has shape {box.shape}; pass {q} pairs (low, high), or (lows, highs), with "
            "None where there is no bound."
        )
    if box.shape != (2, q):
        box = np.broadcast_to(box, (q, 2)).T
    box = np.where(np.isnan(box), [[-np.inf], [np.inf]], box)
    values = box[0] if start is None else start
    for name, low, high, value in zip(params.names, *box, values, strict=True):
        if low > high:
            raise ValueError(f"bounds for {name} are ({low}, {high}); put the lower one first.")
        if not low <= value <= high:
            raise ValueError(
                f"start has {name} = {value}, outside its bounds ({low}, {high}). Move one of them."
            )
    return box


def _with_labelled(box: Floats, bounds: Mapping[str, Any], names: tuple[str, ...]) -> Floats:
    """Return the default bounds, with those of some labels replaced."""
    for label, pair in bounds.items():
        limits = real_array(f"bounds[{label!r}]", pair)
        if limits.shape != (2,):
            raise ValueError(f"bounds[{label!r}] is {pair!r}; pass a pair (low, high).")
        box[:, place_of("bounds", str(label).replace(" ", ""), list(names))] = limits
    return box


def bounds_met(
    theta: Floats, params: Parameters, box: Floats, mean_volatility: Floats
) -> list[str]:
    """Name the bounds that θ lies on. C is judged against the mean of V."""
    from scipy.linalg import eigvalsh

    on_bound = (np.isclose(theta, box, rtol=1e-9, atol=0).any(axis=0)) & (box[0] < box[1])
    found = [f"{name} is at its bound" for name in np.array(params.names)[on_bound]]
    if eigvalsh(params.matrices(theta)[2], mean_volatility)[0] < 1e-5:
        found.append("C is almost singular")
    return found


# Warnings. Each gives only advice that this fit can follow.


def unequal_units(
    std_devs: Floats, names: tuple[str, ...] | None, structure: str, identity_weight: bool = False
) -> tuple[str, ...]:
    """Return a warning if the fit depends on the columns' units, and those differ."""
    ratio = std_devs.max() / std_devs.min()
    if ratio <= _UNEQUAL_UNITS:
        return ()
    if identity_weight:
        cause, other = "the identity weight", "weighting='diagonal' with structure='full'"
    elif structure == "symmetric":
        cause, other = "a symmetric B", "structure='full' or 'diagonal'"
    else:
        return ()
    labels = asset_names(names, len(std_devs))
    text = (
        f"The columns' units differ: {labels[std_devs.argmax()]} is {ratio:,.3g} times as large as "
        f"{labels[std_devs.argmin()]}, and with {cause} the fit depends on that. "
        f"Divide each column by its standard deviation, or use {other}."
    )
    return (Note("unequal_units", text),)


def _warnings(fitted: Estimate) -> list[str]:
    """Return the warnings that hold for any of the three estimators."""
    found: list[str] = []
    if fitted.boundary:
        text = f"The estimate lies on the boundary: {'; '.join(fitted.boundary)}."
        found.append(Note("boundary", text))
    if fitted.nobs < _ROWS_A_PARAMETER * len(fitted.params):
        text = (
            f"{fitted.nobs:,} returns are too few for {len(fitted.params)} parameters, whatever "
            "the standard errors suggest. A useful fit takes thousands."
        )
        found.append(Note("few_returns", text))
    if sign := _weak_identification(fitted):
        text = (
            f"The parameters are weakly identified: {sign}. The returns may show little "
            f"volatility clustering, or be too few; try {_remedies(fitted)}."
        )
        found.append(Note("weak_identification", text))
    return found


def _weak_identification(fitted: Estimate) -> str:
    """Say what shows that the parameters are weakly identified, or return ""."""
    noise = fitted.process.noise
    if fitted.noise_errors.size and noise.sigma_l < 0.01 * noise.sigma_w:
        return "the fitted noise has almost no jumps, and only jumps move the volatility"
    if fitted.no_inference_reason and np.isnan(fitted.errors).all():
        return ""
    if not np.isfinite(fitted.errors).all():
        return "some have no standard error"
    params = parameters(fitted.process.dim, fitted.options["structure"])
    vague = np.abs(fitted.values) < 2 * fitted.errors
    named = [params.names[place] for place in np.unique(np.diag(params.slots[1])) if vague[place]]
    if vague[params.matrix_of == 0].all():
        named.insert(0, "all of A")
    return f"{', '.join(named)} cannot be told from zero" if named else ""


def _remedies(fitted: Estimate) -> str:
    remedies = ["more data"]
    if "lags" in fitted.options:
        remedies.append("more lags")
    if fitted.options["structure"] in ("symmetric", "full") and fitted.process.dim > 1:
        remedies.append("structure='diagonal'")
    *others, last = remedies
    return f"{', '.join(others)} or {last}" if others else last


def is_rejected(fitted: Estimate) -> bool:
    """Tell whether a test found that the returns are not the model's."""
    return any(getattr(note, "code", "") == "model_rejected" for note in fitted.notes)


def shared_doubt(fitted: Estimate) -> str:
    """Say that the returns reject the model, or why the estimate is not normal; or return ""."""
    if is_rejected(fitted):
        return "the returns reject the model, so there is no true θ for them to cover."
    if fitted.boundary:
        remedies = _remedies(fitted)
        return f"the estimate lies on the boundary, where it is not normal. Try {remedies}."
    if _weak_identification(fitted):
        return f"a weakly identified estimate is not normal. Try {_remedies(fitted)}."
    return ""
