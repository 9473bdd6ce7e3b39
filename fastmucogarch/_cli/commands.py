"""A function for each command, except `forecast` and `demo`, which have modules of their own.

Imports that bring in pandas are local, so that `simulate` and `check` start without it.
"""

import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._api.models import MUCOGARCH
from .._api.storage import to_document
from .._core.files import atomic_writer, to_json
from .._core.messages import ModelWarning, progress_bar
from .._core.returns import asset_names
from .._engine.statistics.accumulator import MomentAccumulator
from . import inputs
from .inputs import Arguments, given, refuse
from .parser import with_flags

if TYPE_CHECKING:
    from .._io.readers import NpyStream


def check(arguments: Arguments) -> None:
    """Print which of the paper's assumptions a model meets."""
    print(inputs.chosen_model(arguments).conditions())


def simulate(arguments: Arguments) -> None:
    """Write simulated returns, chunk by chunk."""
    model, n, out = inputs.chosen_model(arguments), arguments["n"], arguments.get("out")
    write = {".csv": _write_csv, ".npy": _write_npy}.get(Path(out or "a.csv").suffix.lower())
    if write is None:
        raise ValueError(f"--out is {out}; end the name with .csv or .npy.")
    paths = model.simulate_chunks(
        n,
        chunk_size=2**17 // model.dim,
        progress=inputs.progress(arguments),
        **given(arguments, "seed", "scheme", "substeps", "n_jobs"),
    )
    chunks = (path.returns for path in paths)
    if out is None:
        write(sys.stdout.buffer, chunks, (n, model.dim))
        return
    with atomic_writer(out) as stream:
        write(stream, chunks, (n, model.dim))
    print(f"Wrote {n:,} returns of {model.dim} assets to {out}", file=sys.stderr)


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


def fit(arguments: Arguments) -> None:
    """Fit a model to files, and print or save the result."""
    inputs.fit_options(arguments)  # A wrong option should not wait for a long file.
    method, stream = arguments.get("method", "gmm"), _stream_of(arguments)
    if stream is None:
        data, is_prices = inputs.read_data(arguments, as_prices=method == "components")
    else:
        data, is_prices = _accumulate(stream, arguments), False
    result = inputs.fit_data(arguments, method, data, is_prices)
    if "json" in arguments:
        sys.stdout.write(to_json(to_document(result._estimate)))
        inputs.warn(result.warnings)
    else:
        print(with_flags(result.summary()))
    if "out" in arguments:
        result.save(arguments["out"])


def _stream_of(arguments: Arguments) -> "NpyStream | None":
    """Return the file as a stream if --stream asks for that, or if it is too long to hold."""
    from .._io.readers import NpyStream

    first, *others = arguments["files"]
    able = not others and first.lower().endswith(".npy") and arguments.get("method", "gmm") == "gmm"
    if "stream" in arguments:
        if not able:
            raise ValueError("--stream needs a single .npy file and --method gmm; leave it out.")
        return NpyStream(first)
    if able and "columns" not in arguments and Path(first).expanduser().is_file():
        with suppress(ValueError):  # The reader knows more layouts, and reports the faults.
            stream = NpyStream(first)
            return stream if stream.rows > inputs.MOST_HELD else None
    return None


def _accumulate(stream: "NpyStream", arguments: Arguments) -> MomentAccumulator:
    unused = tuple(name for name in (*inputs.READING, *inputs.ADJUSTMENT) if name != "kind")
    refuse(arguments, unused, "on a streamed file")
    kind = stream.kind(arguments.get("kind", "auto"))
    options = given(arguments, "lags", "kernel", "bandwidth", "weighting", "n_jobs")
    accumulator = MomentAccumulator(stream.dim, **options)
    told = f"streaming {stream.rows:,} rows of {stream.dim} columns as {kind}"
    print(f"{stream.path}: {told}", file=sys.stderr)
    count = stream.rows - (kind == "prices")
    with progress_bar(count, "returns", inputs.progress(arguments)) as advance:
        for chunk in stream.returns(kind):
            accumulator.update(chunk)
            advance(len(chunk))
    return accumulator


def backtest(arguments: Arguments) -> None:
    """Print the verdict on a model's past forecasts, and write a report."""
    from .._api.backtest import backtest
    from .._market.backtest.report import report_folder

    options = given(arguments, "window", "refit_every", "horizon", "n_paths", "seed")
    options.update(inputs.portfolio_options(arguments))
    if "start" in arguments:
        options["start"] = _start(arguments.pop("start"))
    options.update(inputs.fit_options(arguments), method=arguments.get("method", "components"))
    plots = "out" in arguments and _wants_plots(arguments)
    data, is_prices = inputs.read_data(arguments, as_prices=True)
    options.update(given(arguments, "screen", "lead_lag", "splits", "holidays"))
    options["seasonal"] = is_prices and inputs.is_seasonal(arguments, options["method"])
    # Before the fits, so that a folder which cannot be written costs no wait.
    folder = report_folder(arguments["out"]) if "out" in arguments else None
    with inputs.cluster(arguments) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # The summary has them.
        test = backtest(
            data,
            kind="prices" if is_prices else "returns",
            executor=executor,
            progress=inputs.progress(arguments),
            **options,
        )
    print(with_flags(test.summary()), flush=True)
    if folder is not None:
        test.report(folder, plots=plots)
        print(f"The report is {folder / 'report.html'}", file=sys.stderr)


def _start(text: str) -> int | float | str:
    """Read --start as a row, a share or else a time."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def study(arguments: Arguments) -> None:
    """Run a Monte Carlo study of one model, or that of the paper."""
    from .._api.study import study
    from .._engine.study import as_estimators
    from .paper import run_paper

    paper = "paper" in arguments
    out: Any = arguments.get("out", "paper-study" if paper else None)
    if paper:
        refuse(
            arguments,
            ("delta", "estimators", "estimate_noise", "scheme", "substeps"),
            "with --paper",
        )
        if "model" in arguments:
            raise ValueError("--paper has its own models; leave out MODEL.")
    plots = bool(out) and _wants_plots(arguments)
    options = given(arguments, "sizes", "lags", "replications", "start", "seed", "n_jobs")
    with inputs.cluster(arguments) as executor:
        options.update(executor=executor, progress=inputs.progress(arguments))
        if paper:
            print(run_paper(out, plots, **{"seed": 0, **options}))
        else:
            options.update(given(arguments, "estimators", "scheme", "substeps"))
            model = inputs.chosen_model(arguments)
            if "estimate_noise" in arguments:
                usual = "gmm" if isinstance(model, MUCOGARCH) else "components"
                labelled = as_estimators(options.get("estimators", usual), usual).items()
                options["estimators"] = {x: {**own, "estimate_noise": True} for x, own in labelled}
            result = study(model, out=out, **options)
            print(result)
            if out:
                result.report(out, plots=plots)
    if out:
        print(f"The report is {Path(out) / 'report.html'}", file=sys.stderr)


def _wants_plots(arguments: Arguments) -> bool:
    """Return whether a report is to have figures, and say so if it cannot."""
    if "no_plots" in arguments:
        return False
    if find_spec("matplotlib") is None:
        print("warning: the report will have no figures: pip install matplotlib", file=sys.stderr)
        return False
    return True
