"""From parsed arguments to models, options, data and fits."""

import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import presets
from .._api.fit import fit_quietly
from .._api.lookup import model_class
from .._api.result import FitResult, load
from .._core.files import read_json, reading_fields
from .._core.messages import no_indicator
from .._core.options import MethodOptions
from .._engine.estimators.base import Estimate
from .._engine.noise import CompoundPoisson, Noise, VarianceGamma
from .parser import PRESETS, flag, with_flags

if TYPE_CHECKING:
    from .._market.filtered import Filtered

#: The options that were given, by their names in the library.
Arguments = dict[str, Any]
#: More rows than these pass through an accumulator. A judgement: they take 80 MB for each asset.
MOST_HELD = 10**7
READING = ("columns", "kind", "every", "gaps", "dayfirst", "decimal", "encoding", "sheet")
ADJUSTMENT = ("seasonal", "screen", "lead_lag")
NOISE = ("rate", "jump_var", "sigma_l", "rho_l", "sigma_w")
_SET_OTHERWISE = ("noise", "bounds")  # By the flags of `NOISE`, and in Python alone.
ESTIMATION = (
    "method",
    "start",
    *(k for k in MethodOptions.__annotations__ if k not in _SET_OTHERWISE),
)


class Source(NamedTuple):
    """What a forecast starts from."""

    data: Any  # The files' table.
    filtered: "Filtered"
    words: str  # Where the model came from.
    estimate: Estimate | None = None  # A new fit.
    is_kept: bool = False  # Whether the filter is a state's, and so outlasts the files.


def given(arguments: Arguments, *names: str) -> Arguments:
    """Return those of the named options that were given."""
    return {name: arguments[name] for name in names if name in arguments}


def refuse(arguments: Arguments, names: tuple[str, ...], reason: str) -> None:
    """Raise if an option was given that would be ignored."""
    for name in given(arguments, *names):
        raise ValueError(f"{flag(name)} has no effect {reason}; leave it out.")


def read_model_or_fit(name: str) -> Any:
    """Return a preset, the model in a model file, or a saved fit."""
    from .._api.storage import KIND

    if name in PRESETS:
        return getattr(presets, name)()
    if not Path(name).exists():
        raise ValueError(f"MODEL is {name!r}; name a JSON file, or one of {', '.join(PRESETS)}.")
    if (document := read_json(name)).get("format") == KIND:
        return load(name)
    kind = model_class("components" in document)
    if unknown := sorted(set(document) - set(known := kind.argument_names())):
        raise ValueError(f"{name} has the field {unknown[0]!r}; a model has {', '.join(known)}.")
    with reading_fields(name):
        return kind.from_document(document)


def read_model(name: str, delta: float | None = None) -> Any:
    """Return a preset, or the model in a model file or a saved fit."""
    found = read_model_or_fit(name)
    return (found.model if isinstance(found, FitResult) else found).at_step(delta)


def chosen_model(arguments: Arguments) -> Any:
    """Return the model of MODEL and --delta."""
    return read_model(arguments.get("model", PRESETS[0]), arguments.get("delta"))


def fit_options(arguments: Arguments) -> Arguments:
    """Return the options for `fit`."""
    options = given(arguments, *ESTIMATION, "n_jobs", "seed")
    options.pop("method", None)
    if "start" in options:
        options["start"] = read_model(options["start"])
    if given(arguments, *NOISE):
        options["noise"] = _noise(arguments)
    return options


def _noise(arguments: Arguments) -> Noise:
    gamma = given(arguments, "sigma_l", "rho_l")
    if not gamma:
        return CompoundPoisson(**given(arguments, *NOISE))
    if len(gamma) == 1:
        raise ValueError("Variance gamma noise needs both --sigma-l and --rho-l.")
    refuse(arguments, ("rate", "jump_var"), "with variance gamma noise")
    return VarianceGamma(**given(arguments, *NOISE))


def read_data(arguments: Arguments, as_prices: bool, **known: Any) -> tuple[Any, bool]:
    """Return the files' dated prices if they hold such and those are wanted, or else returns.

    Also tell which. The options of `ADJUSTMENT` ask for prices, and --gaps for returns. The
    reader's notes reach standard error through `logging`. `known` is what earlier files showed.
    """
    from .._io.readers import read

    asking = next((flag(name) for name in ("seasonal", "lead_lag") if arguments.get(name)), None)
    if asking:
        refuse(arguments, ("gaps",), f"with {asking}, which keeps nights and weekends")
    as_prices = as_prices or bool(asking) or arguments.get("screen") in ("auto", "strict")
    as_prices = as_prices or bool(given(arguments, "splits", "holidays"))
    wanted = "either" if as_prices and "gaps" not in arguments else "returns"
    if known and wanted == "either":  # A few rows could not show what they are.
        wanted = "prices"
    data, is_prices = read(arguments["files"], wanted, **known, **given(arguments, *READING))
    if asking and not is_prices:
        raise ValueError(
            f"{asking} needs dated prices on a grid. Leave it out, or for trades give --every."
        )
    return data, is_prices


def is_seasonal(arguments: Arguments, method: str) -> bool:
    """Tell whether a fit to prices is to have seasonal factors."""
    return bool(arguments.get("seasonal", method == "components"))


def fit_data(arguments: Arguments, method: str, data: Any, is_prices: bool) -> FitResult:
    """Fit prices or returns by the given options."""
    options, screen = fit_options(arguments), arguments.get("screen", "auto")
    with no_indicator() if arguments["quiet"] else nullcontext():
        if not is_prices:
            refuse(arguments, ("splits",), "on returns")
            return fit_quietly(data, method, options, screen)
        from .._api.prices import fit_prices_quietly

        of_prices = given(arguments, "screen", "lead_lag", "splits", "holidays")
        seasonal = is_seasonal(arguments, method)
        return fit_prices_quietly(data, method, options, seasonal=seasonal, **of_prices)


def progress(arguments: Arguments) -> bool | None:
    """Return the option `progress`: a bar on a terminal, unless --quiet is given."""
    return False if arguments["quiet"] else None


def warn(warnings: Iterable[str]) -> None:
    """Print warnings."""
    for warning in warnings:
        print(f"warning: {with_flags(warning)}", file=sys.stderr)


def cluster(arguments: Arguments) -> AbstractContextManager[Any]:
    """Return a context that holds the Dask client of --scheduler, or None."""
    if "scheduler" not in arguments:
        return nullcontext()
    if find_spec("distributed") is None:
        raise ImportError(
            "--scheduler needs Dask: pip install 'dask[distributed]', or the extra 'cluster'."
        )
    from distributed import Client

    address = arguments["scheduler"]
    try:
        return Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"--scheduler is {address}, where no Dask scheduler answers; start one."
        ) from error


def portfolio_options(arguments: Arguments) -> dict[str, Any]:
    """Return the options that say whose risk is wanted, with the file of positions read."""
    options = given(arguments, "weights", "level", "mean")
    if "positions" in arguments:
        from .._io.positions import read_positions

        decimal, columns = arguments.get("decimal"), arguments.get("position_columns")
        options["positions"] = read_positions(arguments["positions"], decimal, columns)
    else:
        refuse(arguments, ("position_columns",), "without --positions")
    return options
