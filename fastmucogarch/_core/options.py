"""Every option of a fit, declared once: its type, its default, its check and its methods.

`fastmucogarch.fit` says what each one means. The public functions take them as `**options`, which
type checkers read from the classes here, and `help` from `shows_options`.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar, cast

from numpy.typing import ArrayLike

from .arguments import finite_array, one_of, positive, true_or_false, whole
from .parallel import Seed

METHODS = ("gmm", "qml", "indirect", "components")
STRUCTURES = ("symmetric", "full", "diagonal", "scalar")
WEIGHTINGS = ("identity", "diagonal", "basic", "truncated", "hac")
KERNELS = ("bartlett", "batch", "parzen", "quadratic_spectral", "truncated")
MAX_COMPONENTS = 4  # Four memories already reach from a few steps to hundreds.
_MOST_SIMULATIONS = 10_000  # They then add a ten-thousandth to an estimate's variance.

_KERNEL_ALIASES = {"qs": "quadratic_spectral", "quadratic-spectral": "quadratic_spectral"}
_GMM, _PAPERS, _COMPONENTS = ("gmm",), ("gmm", "qml", "indirect"), ("components",)
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel_name(name: str, value: Any) -> str:
    """Return the standard name of a kernel, or refuse an unknown one."""
    standard = _KERNEL_ALIASES.get(value, value) if isinstance(value, str) else value
    return one_of(name, standard, KERNELS)


def _noise(name: str, value: Any) -> Any:
    if not hasattr(value, "rho_l"):
        raise ValueError(f"{name} is {value!r}; pass a noise, such as CompoundPoisson().")
    return value


def _weighting(name: str, value: Any) -> Any:
    return one_of(name, value, WEIGHTINGS) if isinstance(value, str) else finite_array(name, value)


def _scale(name: str, value: Any) -> float | str:
    return value if isinstance(value, str) and value == "auto" else positive(name, value)


def _calibrate(name: str, value: Any) -> bool | str:
    if isinstance(value, str) and value != "always":
        raise ValueError(f"{name} is {value!r}; pass True, False or 'always'.")
    return value if isinstance(value, str) else bool(value)


def _components(name: str, value: Any) -> int:
    if whole(name, value) > MAX_COMPONENTS:
        raise ValueError(f"{name} is {value}; pass a whole number from 1 to {MAX_COMPONENTS}.")
    return int(value)


class Option(NamedTuple):
    """What is declared of an option beside its name and its type."""

    default: Any
    #: (name, value) ↦ the checked value. Checks that need the data are left to the method.
    check: Callable[[str, Any], Any] | None = None
    methods: tuple[str, ...] = METHODS


class MethodOptions(TypedDict, total=False):
    """The options that say which estimator is meant."""

    delta: Annotated[float, Option(0.1, positive)]
    noise: Annotated[Any, Option(None, _noise)]
    estimate_noise: Annotated[bool | None, Option(None, true_or_false)]
    inference: Annotated[str, Option("auto", partial(one_of, choices=("auto", "always")))]
    max_iterations: Annotated[int | None, Option(None, whole)]
    tolerance: Annotated[float | None, Option(None, positive)]
    structure: Annotated[str, Option("symmetric", partial(one_of, choices=STRUCTURES), _PAPERS)]
    lags: Annotated[int, Option(10, whole, _GMM)]
    weighting: Annotated[str | ArrayLike, Option("diagonal", _weighting, _GMM)]
    scale: Annotated[float | str, Option("auto", _scale, _GMM)]
    kernel: Annotated[str | None, Option(None, kernel_name, _GMM)]
    bandwidth: Annotated[int | None, Option(None, partial(whole, least=0), _GMM)]
    bounds: Annotated[Any, Option(None, None, _GMM)]
    calibrate: Annotated[bool | Literal["always"] | None, Option(None, _calibrate, ("qml",))]
    simulations: Annotated[int, Option(25, partial(whole, most=_MOST_SIMULATIONS), ("indirect",))]
    components: Annotated[int, Option(2, _components, _COMPONENTS)]
    leverage: Annotated[bool, Option(True, true_or_false, _COMPONENTS)]
    multipliers: Annotated[bool, Option(False, true_or_false, _COMPONENTS)]


class Options(MethodOptions, total=False):
    """Those, and how one fit is run. A backtest has arguments of its own under these names."""

    start: Annotated[Any, Option(None)]
    seed: Annotated[Seed, Option(0)]
    n_jobs: Annotated[int | None, Option(None)]


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in Options.__annotations__.items()
}


def options_of(method: str) -> list[str]:
    """Return the names of the options that a method takes."""
    return [name for name, option in OPTIONS.items() if method in option.methods]


def checked_options(method: str, given: Mapping[str, Any]) -> Options:
    """Return all of a method's options, checked, with the defaults of those that are not given.

    Another method's option is refused, unless it has its default and so asks for nothing.
    """
    own = options_of(one_of("method", method, METHODS))
    foreign = [name for name in given if name not in own and not _is_default(name, given[name])]
    if foreign:
        raise ValueError(
            f"method={method!r} has no option {', '.join(sorted(foreign))}; it takes "
            f"{', '.join(sorted(own))}."
        )
    options = {}
    for name in own:
        default, check, _ = OPTIONS[name]
        value = given.get(name, default)
        options[name] = value if check is None or value is default else check(name, value)
    return cast(Options, options)


def _is_default(name: str, value: Any) -> bool:
    is_plain = isinstance(value, str | int | float | None)
    return name in OPTIONS and is_plain and value == OPTIONS[name].default


def estimates_noise(options: Options) -> bool:
    """Tell whether the noise is to be estimated: by default, unless it is given."""
    wanted = options["estimate_noise"]
    return options["noise"] is None if wanted is None else wanted


def stopping(options: Options) -> dict[str, Any]:
    """Return the user's limits on the search, as an estimate records them."""
    return {"max_iterations": options["max_iterations"], "tolerance": options["tolerance"]}


def shows_options(method: str | None = None, **defaults: Any) -> Callable[[_Function], _Function]:
    """Spell out `**options` in a function's signature: all of them, or those of one method.

    `defaults` are those in which the function differs from `fit`.
    """

    def spell_out(function: _Function) -> _Function:
        signature = inspect.signature(function)
        named = {k: p for k, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        for name in options_of(method) if method else OPTIONS:
            parameter = inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=defaults.get(name, OPTIONS[name].default),
                annotation=Options.__annotations__[name].__origin__,
            )
            named.setdefault(name, parameter)
        vars(function)["__signature__"] = signature.replace(parameters=list(named.values()))
        return function

    return spell_out
