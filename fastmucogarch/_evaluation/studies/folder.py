"""A study on disk: `study.json` holds its design, and each file in `parts` a finished task."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.files import PathLike, check_format, read_json, reading_fields, to_json, write_text
from ..._version import __version__
from ..replication import Outcome
from .design import Design, Record

_KIND, _PART_KIND, _VERSION = "fastmucogarch study", "fastmucogarch study part", 1
_MANIFEST = "study.json"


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
