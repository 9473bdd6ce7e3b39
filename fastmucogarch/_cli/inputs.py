"""From parsed arguments to models, options and returns."""

from pathlib import Path
from typing import Any

from .. import presets
from .._api.models import public_model
from .._api.result import load
from .._models.table import model_fields, model_from
from .._noise.compound_poisson import CompoundPoisson
from .._results.storage import KIND
from .._runtime.files import read_json, reading_fields
from .options import PRESETS

#: The options that were given, by their names in the library.
Arguments = dict[str, Any]
READING = ("columns", "kind", "every", "gaps", "dayfirst", "decimal", "encoding")
NOISE = ("rate", "jump_var", "sigma_w")
ESTIMATION = (
    "method", "delta", "structure", "start", "lags", "weighting", "scale", "kernel", "bandwidth",
    "estimate_noise", "calibrate", "simulations", "components", "leverage", "max_iterations",
    "tolerance",
)  # fmt: skip


def given(arguments: Arguments, *names: str) -> Arguments:
    """Return those of the named options that were given."""
    return {name: arguments[name] for name in names if name in arguments}


def refuse(arguments: Arguments, names: tuple[str, ...], reason: str) -> None:
    """Raise if an option was given that would be ignored."""
    for name in given(arguments, *names):
        raise ValueError(f"--{name.replace('_', '-')} has no effect {reason}; leave it out.")


def read_model(name: str, delta: float | None = None) -> Any:
    """Return a preset, or the model in a model file or a saved fit."""
    if name in PRESETS:
        model = getattr(presets, name)()
    elif not Path(name).exists():
        raise ValueError(f"MODEL is {name!r}; name a JSON file, or one of {', '.join(PRESETS)}.")
    elif (document := read_json(name)).get("format") == KIND:
        model = load(name).model
    elif unknown := sorted(set(document) - set(model_fields(document))):
        known = ", ".join(model_fields(document))
        raise ValueError(f"{name} has the field {unknown[0]!r}; a model has {known}.")
    else:
        with reading_fields(name):
            model = public_model(model_from(document))
    return model._at_step(delta)


def chosen_model(arguments: Arguments) -> Any:
    """Return the model of MODEL and --delta."""
    return read_model(arguments.get("model", PRESETS[0]), arguments.get("delta"))


def fit_options(arguments: Arguments) -> Arguments:
    """Return the options for `fit`."""
    options = given(arguments, *ESTIMATION, "n_jobs")
    options.pop("method", None)
    if "start" in options:
        options["start"] = read_model(options["start"])
    if noise := given(arguments, *NOISE):
        options["noise"] = CompoundPoisson(**noise)
    return options


def read_files(arguments: Arguments) -> Any:
    """Return the files' returns. The reader's notes reach standard error through `logging`."""
    from .._reading.returns import read_returns

    return read_returns(*arguments["files"], **given(arguments, *READING))
