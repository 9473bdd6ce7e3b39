"""`fastmucogarch fit`."""

import sys
from pathlib import Path

from .._api.fit import fit_quietly
from .._reading.streaming import NpyStream
from .._results.storage import to_document
from .._runtime.files import to_json
from .._runtime.progress import progress_bar
from .._statistics.accumulator import MomentAccumulator
from .inputs import READING, Arguments, fit_options, given, read_files, refuse

_MOST_HELD = 10**7  # Rows of a .npy file; a longer one is streamed.


def _stream_of(arguments: Arguments) -> NpyStream | None:
    first, *others = arguments["files"]
    able = not others and first.lower().endswith(".npy") and arguments.get("method", "gmm") == "gmm"
    if "stream" in arguments:
        if not able:
            raise ValueError("--stream needs a single .npy file and --method gmm; leave it out.")
        return NpyStream(first)
    path = Path(first).expanduser()
    if able and "columns" not in arguments and path.is_file() and path.stat().st_size > _MOST_HELD:
        try:
            stream = NpyStream(first)
        except ValueError:
            return None  # The reader knows more layouts, and reports what it cannot read.
        return stream if stream.rows > _MOST_HELD else None
    return None


def _accumulate(stream: NpyStream, arguments: Arguments) -> MomentAccumulator:
    refuse(arguments, tuple(name for name in READING if name != "kind"), "on a streamed file")
    kind = arguments.get("kind", "auto")
    kind = stream.kind() if kind == "auto" else kind
    options = given(arguments, "lags", "kernel", "bandwidth", "weighting", "n_jobs")
    accumulator = MomentAccumulator(stream.dim, **{"kernel": "batch", **options})
    print(
        f"{stream.path}: streaming {stream.rows:,} rows of {stream.dim} columns as {kind}, with "
        f"the {accumulator.kernel} kernel and bandwidth {accumulator.bandwidth}",
        file=sys.stderr,
    )
    with progress_bar(
        stream.rows - (kind == "prices"), "returns", not arguments["quiet"]
    ) as advance:
        for chunk in stream.returns(kind):
            accumulator.update(chunk)
            advance(len(chunk))
    return accumulator


def run(arguments: Arguments) -> None:
    options, stream = fit_options(arguments), _stream_of(arguments)
    returns = read_files(arguments) if stream is None else _accumulate(stream, arguments)
    result = fit_quietly(returns, arguments.get("method", "gmm"), options, arguments.get("seed", 0))
    if "json" in arguments:
        sys.stdout.write(to_json(to_document(result._estimate)))
        for warning in result.warnings:
            print(f"warning: {warning}", file=sys.stderr)
    else:
        print(result.summary())
    if "out" in arguments:
        result.save(arguments["out"])
