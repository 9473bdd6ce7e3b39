"""Monte Carlo studies.

A `Design` holds all that the numbers depend on, and divides the replications into tasks. `complete`
runs the tasks that a `Folder` still lacks, and returns a `Study`, which holds the tables. In the
folder, `study.json` holds the design, and each file in `parts` a finished task.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from .._core.arguments import one_of, real_array, require_memory, whole
from .._core.files import PathLike, check_format, read_json, reading_fields, to_json, write_text
from .._core.messages import Note, progress_bar, some, warn
from .._core.options import METHODS, OPTIONS, WEIGHTINGS, checked_options, options_of
from .._core.parallel import child, run_tasks
from .._version import __version__
from .bootstrap import Outcome, fit_and_record, outcome_of
from .estimators.base import Method
from .noise import Noise, noise_document
from .parameters import parameters
from .process import Process
from .study_results import CELL, Study, write_tables

if TYPE_CHECKING:
    pass

# Keys of the random streams for samples and for fits. Changing them changes seeded results.
_SAMPLE_STREAM, _FIT_STREAM = 40, 41
_KIND, _PART_KIND, _VERSION = "fastmucogarch study", "fastmucogarch study part", 1
_MANIFEST = "study.json"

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
    if callable(estimator):
        return {"function": estimator}
    if isinstance(estimator, Mapping):
        options = {"method": "gmm", **estimator}
    elif one_of("estimators", estimator, (*METHODS, *WEIGHTINGS)) in METHODS:
        options = {"method": estimator}
    else:
        options = {"method": "gmm", "weighting": estimator}
    if taken := sorted({"lags", "seed", "n_jobs"} & set(options)):
        raise ValueError(f"estimators sets {', '.join(taken)}; give that to the study itself.")
    checked_options(options["method"], {k: v for k, v in options.items() if k != "method"})
    return options


def _label(estimator: Any) -> str:
    if not isinstance(estimator, Mapping):
        return str(getattr(estimator, "__name__", estimator))
    return ", ".join(f"{name}={value}" for name, value in estimator.items()) or "gmm"


def _is_estimator(label: str, value: Any) -> bool:
    return callable(value) or (isinstance(value, Mapping) and label != "bounds")


def _holds_options(estimators: Mapping[Any, Any]) -> bool:
    """Tell whether a mapping is the options of one estimator, rather than labelled estimators."""
    known = {"method", *OPTIONS}
    options = [k for k, v in estimators.items() if k in known and not _is_estimator(k, v)]
    if options and len(options) < len(estimators):
        raise ValueError(
            f"estimators mixes the option {options[0]!r} with labels. Give each label a dict of "
            f"its own, such as {{'mine': {{{options[0]!r}: {estimators[options[0]]!r}}}}}."
        )
    return bool(options)


def as_estimators(estimators: Any, usual: str) -> dict[str, dict[str, Any]]:
    """Return the options of `fit` under each estimator's label.

    A user's own is a "function", whose parameters are those of the model's `usual` method.
    """
    if isinstance(estimators, Mapping) and not _holds_options(estimators):
        pairs = [(str(label), estimator) for label, estimator in estimators.items()]
    else:
        listed = (
            estimators
            if np.iterable(estimators) and not isinstance(estimators, str | Mapping)
            else [estimators]
        )
        pairs = [(_label(estimator), estimator) for estimator in listed]
    labelled = {label: {"method": usual} | _options(estimator) for label, estimator in pairs}
    if not pairs or len(labelled) < len(pairs):
        raise ValueError(f"estimators is {estimators!r}; pass one or more different estimators.")
    return labelled


def _takes_lags(options: Mapping[str, Any]) -> bool:
    return "function" not in options and "lags" in options_of(options["method"])


def _plain(value: Any) -> Any:
    if callable(value):
        return getattr(value, "__qualname__", type(value).__qualname__)
    if isinstance(value, Noise):
        return noise_document(value)
    return value.to_document() if hasattr(value, "noise") else value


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
    methods: dict[str, Method]  # Those that the estimators name.

    def __post_init__(self) -> None:
        for label, options in self.estimators.items():
            if not isinstance(self.model, self.methods[options["method"]].model):
                raise ValueError(
                    f"estimators has {label!r}, which is not for a {type(self.model).__name__}: "
                    "'gmm', 'qml' and 'indirect' are for the paper's model, and 'components' is "
                    "for the component model."
                )
        fits = len(self.sizes) * self.replications * len(self.fits())
        parameters = max(len(self.truth(label)) for label in self.estimators)
        held = fits * (100 + 30 * parameters)  # Their records, and the table made of them.
        require_memory(held, f"A study of {fits:,} fits", "Use fewer replications")

    def document(self) -> dict[str, Any]:
        """Return the design as it reads back from JSON."""
        fields = {k: v for k, v in vars(self).items() if k not in ("root", "methods")}
        fields["model"] = self.model.to_document()
        fields["estimators"] = {
            label: {name: _plain(value) for name, value in options.items()}
            for label, options in self.estimators.items()
        }
        fields["seed"] = {"entropy": self.root.entropy, "spawn_key": self.root.spawn_key}
        return json.loads(to_json(fields))

    def _fit_options(self, label: str) -> tuple[Method, dict[str, Any]]:
        """Return an estimator's method, and its options with the model's own for defaults."""
        model, options = self.model, dict(self.estimators[label])
        method = self.methods[options.pop("method")]
        defaults = {"delta": model.delta, "noise": model.noise}
        return method, {**defaults, **method.true_options(model), **options}

    def truth(self, label: str) -> dict[str, float]:
        """Return the true value of each parameter that an estimator reports."""
        method, options = self._fit_options(label)
        return method.parameters(self.model, options, None)

    def fits(self) -> list[tuple[str, int]]:
        """Return the estimator and lags of each fit of a sample; 0 for a method without lags."""
        return [
            (label, lags)
            for label, options in self.estimators.items()
            for lags in (self.lags if _takes_lags(options) else (0,))
        ]

    def tasks(self, done: set[tuple[int, int]]) -> Iterator[Task]:
        """Yield the (n, replication) pairs not yet done, in tasks that are worth a file each."""
        # GMM's fits are quick, and are batched to about a million returns, where a fit's fixed cost
        # counts as 25,000 of them. A fit by any other method is worth a file of its own.
        quick = all(lags for _, lags in self.fits())
        for n in sorted(self.sizes):
            left = [i for i in range(self.replications) if (n, i) not in done]
            length = max(1, 10**6 // (len(self.fits()) * (n + 25_000))) if quick else 1
            for first in range(0, len(left), length):
                yield Task(n, tuple(left[first : first + length]))

    def run(self, task: Task) -> list[Record]:
        """Simulate and fit, on one thread. A sample depends on the seed, n and its number only."""
        records = []
        n = task.n
        simulator = self.model.simulator(self.scheme, self.substeps)
        root = child(self.root, _SAMPLE_STREAM, n)
        for i in task.replications:
            returns = simulator.path(n, child(root, _SAMPLE_STREAM, i), 1).returns
            for label, lags in self.fits():
                outcome = self._fit(returns, label, lags, child(root, _FIT_STREAM, i))
                place = {"estimator": label, "n": n, "lags": lags, "replication": i}
                records.append({**place, **outcome._asdict()})
        return records

    def _fit(self, returns: Any, label: str, lags: int, seed: np.random.SeedSequence) -> Outcome:
        method, options = self._fit_options(label)
        theta = np.array(list(self.truth(label).values()))
        if "function" in options:
            return self._own_outcome(label, options["function"](returns.copy()), theta)
        if lags:
            options["lags"] = lags
        if self.start == "truth":
            # A vector serves a structure that the model has not; the component fit takes a model.
            options.setdefault("start", theta if "structure" in options else self.model)
        return fit_and_record(returns, method, options, seed, theta)

    def _own_outcome(self, label: str, found: Any, truth: Floats) -> Outcome:
        """Return what is kept of a result or a θ that a user's function gave."""
        names = list(self.truth(label))
        fitted = getattr(found, "_estimate", None)
        if fitted is not None and list(fitted.params) == names:
            return outcome_of(fitted, truth)
        theta = real_array(f"The θ of {label!r}", found if fitted is None else fitted.values)
        if fitted is not None or theta.shape != truth.shape:
            raise ValueError(
                f"The estimator {label!r} gave {theta.size} parameters; it must give a result or a "
                f"θ with these {len(names)}: {some(names, 12, str)}."
            )
        if structure := self._fit_options(label)[1].get("structure"):
            theta = parameters(self.model.dim, structure).with_sign_of(theta, truth)
        error = "" if np.isfinite(theta).all() else "The estimator gave no finite θ."
        return Outcome(theta.tolist(), [np.nan] * len(theta), not error, False, np.nan, error)


def _stored(folder: Path) -> dict[str, Any] | None:
    path = folder / _MANIFEST
    if not path.exists():
        return None
    document = read_json(path)
    check_format(document, path, _KIND, _VERSION)
    with reading_fields(path):
        return dict(document["design"])


def stored_seed(folder: PathLike) -> np.random.SeedSequence | None:
    """Return the seed of the study in a folder, if there is one."""
    if (design := _stored(Path(folder))) is None:
        return None
    with reading_fields(Path(folder) / _MANIFEST):
        return np.random.SeedSequence(
            design["seed"]["entropy"], spawn_key=design["seed"]["spawn_key"]
        )


def require_free(folder: Path) -> None:
    """Refuse a place where a study might overwrite something. Hidden files do not count."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out is {folder}, which is a file; name a folder.")
    if other := sorted(p.name for p in folder.glob("[!.]*")):
        raise ValueError(
            f"out is {folder}, which holds {other[0]} and no study of this kind; name a new or "
            "empty folder."
        )


class Folder:
    """The folder of one design; that of another is refused.

    Nothing is written before the first result, so a call with faulty options claims no folder.
    """

    def __init__(self, path: PathLike, design: Design) -> None:
        self.path, self._design = Path(path), design
        #: The other releases that wrote some of what `records` has read.
        self.other_releases: set[str] = set()
        stored, wanted = _stored(self.path), design.document()
        if stored is None:
            require_free(self.path)
        elif differing := [name for name in wanted if stored.get(name) != wanted[name]]:
            name = differing[0]
            raise ValueError(
                f"out is {path}, which holds a different study: its {name} is {stored.get(name)}, "
                f"not {wanted[name]}. Repeat its arguments to resume it, or name another folder."
            )

    @staticmethod
    def _write(path: Path, kind: str, **content: Any) -> None:
        mark = {"format": kind, "format_version": _VERSION, "package_version": __version__}
        write_text(path, to_json({**mark, **content}))

    def add(self, records: list[Record]) -> None:
        """Store a finished task."""
        if not (self.path / _MANIFEST).exists():
            self.path.mkdir(parents=True, exist_ok=True)
            self._write(self.path / _MANIFEST, _KIND, design=self._design.document())
        (self.path / "parts").mkdir(exist_ok=True)
        name = "n{n}-from{replication}.json".format(**records[0])
        self._write(self.path / "parts" / name, _PART_KIND, records=records)

    def records(self) -> list[Record]:
        """Return all that is stored, each fit once."""
        design, found = self._design, {}
        for path in sorted((self.path / "parts").glob("n*.json")):
            try:
                found.update(self._read(path))
            except ValueError as error:
                raise ValueError(
                    f"{error} (If you delete this part, it is computed again.)"
                ) from error
        return [
            found[n, i, *fit]
            for n in design.sizes
            for i in range(design.replications)
            if all((n, i, *fit) in found for fit in design.fits())
            for fit in design.fits()
        ]

    def _read(self, path: Path) -> dict[tuple[Any, ...], Record]:
        document, found = read_json(path), {}
        check_format(document, path, _PART_KIND, _VERSION)
        with reading_fields(path):
            self.other_releases |= {document["package_version"]} - {__version__}
            for stored in document["records"]:
                key = {name: stored[name] for name in ("n", "replication", "estimator", "lags")}
                record = {**key, **{name: stored[name] for name in Outcome._fields}}
                count = len(self._design.truth(key["estimator"]))
                for name, shape in (("estimate", count), ("std_err", count), ("objective", ())):
                    record[name] = np.array(record[name], float).reshape(shape).tolist()
                found[tuple(key.values())] = record
        return found


def _collect(design: Design, records: list[Record]) -> Study:
    """Return the study, in an order that does not depend on how the records arrived."""
    labels = list(design.estimators)
    truths = {label: design.truth(label) for label in labels}

    def order(record: Record) -> tuple[Any, ...]:
        return labels.index(record["estimator"]), record["n"], record["lags"], record["replication"]

    spread = ["parameter", "truth", "estimate", "std_err"]
    frame = pd.DataFrame(sorted(records, key=order))
    frame["parameter"] = [list(truths[label]) for label in frame.estimator]
    frame["truth"] = [list(truths[label].values()) for label in frame.estimator]
    frame = frame.explode(spread, ignore_index=True)
    # JSON stores all that is not finite as null, so a fresh study says NaN for it too.
    for name in (*spread[1:], "objective"):
        frame[name] = frame[name].astype(float).replace([np.inf, -np.inf], np.nan)
    columns = [*CELL, "replication", *spread, "converged", "on_boundary", "objective", "error"]
    return Study(frame[columns], design.model)


def complete(
    design: Design, out: PathLike | None, threads: int, executor: Any, progress: bool | None
) -> Study:
    """Compute what the folder lacks, and return the whole study."""
    folder = None if out is None else Folder(out, design)
    records = [] if folder is None else folder.records()
    tasks = list(design.tasks({(record["n"], record["replication"]) for record in records}))
    if tasks and folder is not None and folder.other_releases:
        mixed = (
            f"{folder.path} was begun by release {min(folder.other_releases)}, whose estimators "
            f"may differ from those of {__version__}. The study will hold results of both; for "
            "those of one, name another folder."
        )
        warn([Note("mixed_releases", mixed)])
    total = len(design.sizes) * design.replications * len(design.fits())
    with (
        progress_bar(total, "fits", progress, len(records)) as advance,
        closing(run_tasks(design.run, tasks, threads=threads, executor=executor)) as finished,
    ):
        for _, part in finished:
            if folder is not None:
                folder.add(part)
            records += part
            advance(len(part))
    result = _collect(design, records)
    if folder is not None:
        write_tables(result, folder.path)
    return result
