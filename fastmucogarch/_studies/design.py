"""What a study consists of, and the replications that follow from that alone."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from .._estimation.fit import OPTIONS, check_options
from .._estimation.replication import Outcome, fit_and_record
from .._estimation.storage import METHODS
from .._model.document import model_document
from .._model.noise import Noise
from .._model.parameters import STRUCTURES, parameters
from .._model.process import MUCOGARCH
from .._runtime.arguments import one_of, whole
from .._runtime.files import to_json
from .._runtime.seeds import child
from .._statistics.accumulator import WEIGHTINGS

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
    check_options(options["method"], {k: v for k, v in options.items() if k != "method"})
    return options


def as_estimators(estimators: Any) -> dict[str, dict[str, Any]]:
    """Return the options of `fit` under each estimator's label."""
    if isinstance(estimators, Mapping):
        pairs = [(str(label), estimator) for label, estimator in estimators.items()]
    else:
        pairs = [
            (
                ", ".join(f"{k}={v}" for k, v in e.items()) or "gmm"
                if isinstance(e, Mapping)
                else e,
                e,
            )
            for e in ([estimators] if isinstance(estimators, str) else estimators)
        ]
    labelled = {label: _options(estimator) for label, estimator in pairs}
    if not pairs or len(labelled) < len(pairs):
        raise ValueError(f"estimators is {estimators!r}; pass one or more different estimators.")
    return labelled


def _plain(value: Any) -> Any:
    if isinstance(value, MUCOGARCH):
        return model_document(value)
    return asdict(value) if isinstance(value, Noise) else value


@dataclass(frozen=True, eq=False)
class Design:
    """All that a study's numbers depend on. Each sample is fitted by every estimator and lag."""

    model: MUCOGARCH
    sizes: tuple[int, ...]
    lags: tuple[int, ...]
    estimators: dict[str, dict[str, Any]]
    replications: int
    root: np.random.SeedSequence
    scheme: str
    substeps: int
    start: str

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

    def _fit_options(self, label: str) -> dict[str, Any]:
        model = self.model
        structure = "symmetric" if (model.B == model.B.T).all() else "full"
        defaults = {"delta": model.delta, "noise": model.noise, "structure": structure}
        return {**defaults, **self.estimators[label]}

    def truth(self, label: str) -> dict[str, float]:
        """Return the true value of each parameter that an estimator reports."""
        model, options = self.model, self._fit_options(label)
        params = parameters(model.dim, one_of("structure", options["structure"], STRUCTURES))
        return dict(zip(params.names, params.theta(model.A, model.B, model.C), strict=True))

    def fits(self) -> list[tuple[str, int]]:
        """Return the estimator and lags of each fit of a sample; 0 for a method without lags."""
        return [
            (label, lags)
            for label, options in self.estimators.items()
            for lags in (self.lags if "lags" in OPTIONS[options["method"]] else (0,))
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
        for i in task.replications:
            root = child(self.root, _SAMPLE, n)
            returns = self.model.simulate(
                n,
                seed=child(root, _SAMPLE, i),
                scheme=self.scheme,
                substeps=self.substeps,
                n_jobs=1,
            ).returns
            for label, lags in self.fits():
                outcome = self._fit(returns, label, lags, child(root, _FIT, i))
                place = {"estimator": label, "n": n, "lags": lags, "replication": i}
                records.append({**place, **outcome._asdict()})
        return records

    def _fit(self, returns: Any, label: str, lags: int, seed: np.random.SeedSequence) -> Outcome:
        options, theta = self._fit_options(label), np.array(list(self.truth(label).values()))
        if lags:
            options["lags"] = lags
        if self.start == "truth":
            options.setdefault("start", theta)
        return fit_and_record(returns, options, seed, theta)
