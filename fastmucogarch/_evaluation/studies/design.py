"""What a study consists of, and the replications that follow from that alone."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._estimators.table import METHODS, checked_method
from ..._models.engine import Process
from ..._models.table import engine_of, model_document
from ..._noise.base import Noise
from ..._noise.table import noise_document
from ..._runtime.arguments import one_of, whole
from ..._runtime.files import to_json
from ..._runtime.seeds import child
from ..._statistics.accumulator import WEIGHTINGS
from ..replication import Outcome, fit_and_record

_SAMPLE, _FIT = 40, 41  # What a stream is for.

#: One fit: its estimator, n, lags and replication, and the fields of an `Outcome`.
Record = dict[str, Any]


class Task(NamedTuple):
    """Some replications at one sample size."""

    n: int
    replications: tuple[int, ...]


def as_grid(name: str, values: Any) -> tuple[int, ...]:
    """Return one or more distinct whole numbers."""
    grid = tuple(whole(name, value) for value in (values if np.iterable(values) else [values]))
    if not grid or len(set(grid)) < len(grid):
        raise ValueError(f"{name} is {list(grid)}; pass one or more different numbers.")
    return grid


def _options(estimator: Any) -> dict[str, Any]:
    if isinstance(estimator, Mapping):
        options = {"method": "gmm", **estimator}
    elif one_of("estimators", estimator, (*METHODS, *WEIGHTINGS)) in METHODS:
        options = {"method": estimator}
    else:
        options = {"method": "gmm", "weighting": estimator}
    if taken := sorted({"lags", "seed", "n_jobs"} & set(options)):
        raise ValueError(f"estimators sets {', '.join(taken)}; give that to the study itself.")
    checked_method(options["method"], {k: v for k, v in options.items() if k != "method"})
    return options


def _label(estimator: Any) -> Any:
    if not isinstance(estimator, Mapping):
        return estimator
    return ", ".join(f"{name}={value}" for name, value in estimator.items()) or "gmm"


def _holds_options(estimators: Mapping[Any, Any]) -> bool:
    """Tell whether a mapping is the options of one estimator, rather than labelled estimators."""
    known = {"method"}.union(*(method.options for method in METHODS.values()))
    options = [k for k, v in estimators.items() if k in known and not isinstance(v, Mapping)]
    if options and len(options) < len(estimators):
        raise ValueError(
            f"estimators mixes the option {options[0]!r} with labels. Give each label a dict of "
            f"its own, such as {{'mine': {{{options[0]!r}: {estimators[options[0]]!r}}}}}."
        )
    return bool(options)


def as_estimators(estimators: Any) -> dict[str, dict[str, Any]]:
    """Return the options of `fit` under each estimator's label."""
    if isinstance(estimators, Mapping) and not _holds_options(estimators):
        pairs = [(str(label), estimator) for label, estimator in estimators.items()]
    else:
        listed = [estimators] if isinstance(estimators, str | Mapping) else estimators
        pairs = [(_label(estimator), estimator) for estimator in listed]
    labelled = {label: _options(estimator) for label, estimator in pairs}
    if not pairs or len(labelled) < len(pairs):
        raise ValueError(f"estimators is {estimators!r}; pass one or more different estimators.")
    return labelled


def _plain(value: Any) -> Any:
    if isinstance(value, Noise):
        return noise_document(value)
    return model_document(value) if hasattr(value, "noise") else value


@dataclass(frozen=True, eq=False)
class Design:
    """All that a study's numbers depend on. Each sample is fitted by every estimator and lag."""

    model: Process
    sizes: tuple[int, ...]
    lags: tuple[int, ...]
    estimators: dict[str, dict[str, Any]]
    replications: int
    root: np.random.SeedSequence
    scheme: str
    substeps: int
    start: str

    def __post_init__(self) -> None:
        for label, options in self.estimators.items():
            if not isinstance(self.model, METHODS[options["method"]].model):
                able = [name for name, m in METHODS.items() if isinstance(self.model, m.model)]
                raise ValueError(
                    f"estimators has {label!r}, which is not for a {type(self.model).__name__}: "
                    "GMM, QML and indirect inference are for the paper's model, and 'components' "
                    f"for the component model. Choose from {able}."
                )

    def document(self) -> dict[str, Any]:
        """Return the design as it reads back from JSON."""
        fields = {name: value for name, value in vars(self).items() if name != "root"}
        fields["model"] = model_document(self.model)
        fields["estimators"] = {
            label: {name: _plain(value) for name, value in options.items()}
            for label, options in self.estimators.items()
        }
        fields["seed"] = {"entropy": self.root.entropy, "spawn_key": self.root.spawn_key}
        return json.loads(to_json(fields))

    def _fit_options(self, label: str) -> tuple[str, dict[str, Any]]:
        """Return an estimator's method, and its options with the model's own for defaults."""
        model, options = self.model, dict(self.estimators[label])
        method = options.pop("method")
        defaults = {"delta": model.delta, "noise": model.noise}
        return method, {**defaults, **METHODS[method].true_options(model), **options}

    def truth(self, label: str) -> dict[str, float]:
        """Return the true value of each parameter that an estimator reports."""
        method, options = self._fit_options(label)
        return METHODS[method].parameters(self.model, options, None)

    def fits(self) -> list[tuple[str, int]]:
        """Return the estimator and lags of each fit of a sample; 0 for a method without lags."""
        return [
            (label, lags)
            for label, options in self.estimators.items()
            for lags in (self.lags if "lags" in METHODS[options["method"]].options else (0,))
        ]

    def tasks(self, done: set[tuple[int, int]]) -> Iterator[Task]:
        """Yield the (n, replication) pairs not yet done, in tasks that are worth a file each."""
        quick = all(lags for _, lags in self.fits())
        for n in sorted(self.sizes):
            left = [i for i in range(self.replications) if (n, i) not in done]
            length = max(1, 10**6 // (len(self.fits()) * (n + 25_000))) if quick else 1
            for first in range(0, len(left), length):
                yield Task(n, tuple(left[first : first + length]))

    def run(self, task: Task) -> list[Record]:
        """Simulate and fit, on one thread. A sample depends on the seed, n and its number only."""
        records, n = [], task.n
        simulator = engine_of(self.model).simulator(self.scheme, self.substeps)
        root = child(self.root, _SAMPLE, n)
        for i in task.replications:
            returns = simulator.path(n, child(root, _SAMPLE, i), 1).returns
            for label, lags in self.fits():
                outcome = self._fit(returns, label, lags, child(root, _FIT, i))
                place = {"estimator": label, "n": n, "lags": lags, "replication": i}
                records.append({**place, **outcome._asdict()})
        return records

    def _fit(self, returns: Any, label: str, lags: int, seed: np.random.SeedSequence) -> Outcome:
        method, options = self._fit_options(label)
        theta = np.array(list(self.truth(label).values()))
        if lags:
            options["lags"] = lags
        if self.start == "truth":
            # A vector serves a structure that the model has not; the component fit takes a model.
            options.setdefault("start", theta if "structure" in options else self.model)
        return fit_and_record(returns, method, options, seed, theta)
