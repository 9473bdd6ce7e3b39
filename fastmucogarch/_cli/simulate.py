"""`fastmucogarch simulate`: write returns chunk by chunk."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.returns import asset_names
from .._runtime.files import atomic_writer
from .inputs import Arguments, chosen_model, given


def _write_csv(stream: BinaryIO, chunks: Iterable[Floats], shape: tuple[int, int]) -> None:
    stream.write(",".join(asset_names(None, shape[1])).encode() + b"\n")
    row = b",".join([b"%.17g"] * shape[1]) + b"\n"
    for chunk in chunks:
        stream.write(row * len(chunk) % tuple(chunk.ravel().tolist()))


def _write_npy(stream: BinaryIO, chunks: Iterable[Floats], shape: tuple[int, int]) -> None:
    header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    for chunk in chunks:
        stream.write(chunk.data)


def run(arguments: Arguments) -> None:
    model, n, out = chosen_model(arguments), arguments["n"], arguments.get("out")
    write = {".csv": _write_csv, ".npy": _write_npy}.get(Path(out or "a.csv").suffix.lower())
    if write is None:
        raise ValueError(f"--out is {out}; end the name with .csv or .npy.")
    paths = model.simulate_chunks(
        n,
        chunk_size=2**17 // model.dim,
        progress=not arguments["quiet"],
        **given(arguments, "seed", "scheme", "substeps", "n_jobs"),
    )
    chunks = (path.returns for path in paths)
    if out is None:
        write(sys.stdout.buffer, chunks, (n, model.dim))
        return
    with atomic_writer(out) as stream:
        write(stream, chunks, (n, model.dim))
    print(f"Wrote {n:,} returns of {model.dim} assets to {out}", file=sys.stderr)
