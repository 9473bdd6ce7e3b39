"""`fastmucogarch fit`."""

import sys
from pathlib import Path

from .._data.returns import as_returns
from .._data.screen import daily_pattern_notes
from .._reading.streaming import NpyStream
from .._results.storage import to_document
from .._runtime.files import to_json
from .._runtime.messages import progress_bar
from .._statistics.accumulator import MomentAccumulator
from .inputs import READING, Arguments, fit_data, fit_options, given, read_data, refuse, warn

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
    unused = tuple(name for name in (*READING, "seasonal") if name != "kind")
    refuse(arguments, unused, "on a streamed file")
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
    fit_options(arguments)  # A wrong option should not wait for a long file.
    method, stream = arguments.get("method", "gmm"), _stream_of(arguments)
    if stream is None:
        data, is_prices = read_data(arguments, as_prices=method == "components")
        if not is_prices:
            warn(daily_pattern_notes(as_returns(data)))
    else:
        data, is_prices = _accumulate(stream, arguments), False
    result = fit_data(arguments, method, data, is_prices)
    if "json" in arguments:
        sys.stdout.write(to_json(to_document(result._estimate)))
        warn(result.warnings, data)
    else:
        print(result.summary())
    if "out" in arguments:
        result.save(arguments["out"])
