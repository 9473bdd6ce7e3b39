"""The options of each method of estimation, with their defaults and checks.

`fastmucogarch.fit` says what each one means. A new option is a field here, and an argument of
the public functions that offer it; a test ties the two together.
"""

from dataclasses import dataclass, fields
from typing import Any, Literal

from ..._core.arguments import finite_array, one_of, positive, true_or_false, whole
from ..._core.parallel import Seed, thread_count
from ..._market.components.model import MAX_COMPONENTS
from ..model import STRUCTURES
from ..noise import Noise, as_noise
from ..statistics.accumulator import WEIGHTINGS
from ..statistics.hac import kernel_name


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """What every method takes. The checks that need the data are left to the method."""

    delta: float = 0.1
    noise: Noise | None = None
    start: Any = None
    max_iterations: int | None = None
    tolerance: float | None = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        self._set(delta=positive("delta", self.delta))
        if self.noise is not None:
            self._set(noise=as_noise(self.noise))
        if self.max_iterations is not None:
            self._set(max_iterations=whole("max_iterations", self.max_iterations))
        if self.tolerance is not None:
            self._set(tolerance=positive("tolerance", self.tolerance))

    def _set(self, **checked: Any) -> None:
        """Replace values by their checked forms, which a frozen class cannot do by assignment."""
        vars(self).update(checked)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Return each option's default by its name."""
        return {field.name: field.default for field in fields(cls)}

    @property
    def threads(self) -> int:
        return thread_count(self.n_jobs)

    @property
    def stopping(self) -> dict[str, Any]:
        """The user's limits on the search, as an estimate records them."""
        return {"max_iterations": self.max_iterations, "tolerance": self.tolerance}


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixOptions(Options):
    """Of the methods that fit the paper's A, B and C."""

    structure: str = "symmetric"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(structure=one_of("structure", self.structure, STRUCTURES))


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodOptions(Options):
    """Of the methods that can estimate the noise."""

    estimate_noise: bool | None = None

    @property
    def free_noise(self) -> bool:
        """Whether the noise is to be estimated."""
        return self.noise is None if self.estimate_noise is None else bool(self.estimate_noise)


@dataclass(frozen=True, eq=False, kw_only=True)
class GMMOptions(MatrixOptions):
    lags: int = 10
    weighting: Any = "diagonal"
    scale: float | str = "auto"
    kernel: str = "bartlett"
    bandwidth: int | None = None
    bounds: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(lags=whole("lags", self.lags), kernel=kernel_name(self.kernel))
        if isinstance(self.weighting, str):
            one_of("weighting", self.weighting, WEIGHTINGS)
        else:
            self._set(weighting=finite_array("weighting", self.weighting))
        if not (isinstance(self.scale, str) and self.scale == "auto"):
            self._set(scale=positive("scale", self.scale))
        if self.bandwidth is not None:
            self._set(bandwidth=whole("bandwidth", self.bandwidth, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class QMLOptions(MatrixOptions, LikelihoodOptions):
    calibrate: bool | Literal["always"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.calibrate, str) and self.calibrate != "always":
            raise ValueError(f"calibrate is {self.calibrate!r}; pass True, False or 'always'.")


@dataclass(frozen=True, eq=False, kw_only=True)
class IndirectOptions(MatrixOptions):
    simulations: int = 25
    seed: Seed = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(simulations=whole("simulations", self.simulations))


@dataclass(frozen=True, eq=False, kw_only=True)
class ComponentOptions(LikelihoodOptions):
    components: int = 2
    leverage: bool = True
    multipliers: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        count = whole("components", self.components)
        if count > MAX_COMPONENTS:
            raise ValueError(
                f"components is {count}; pass a whole number from 1 to {MAX_COMPONENTS}."
            )
        self._set(components=count, leverage=true_or_false("leverage", self.leverage))
        self._set(multipliers=true_or_false("multipliers", self.multipliers))
