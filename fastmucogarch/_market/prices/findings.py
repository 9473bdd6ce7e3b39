"""What the screen found: its verdicts on single prices, gathered into findings and into words."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.screen.judge import KEPT_AT, MISSED, Rows
from fastmucogarch_kernels.screen.verdicts import FILLER, JUMP, SPIKE, SPLIT, STALE, UNIT

from ..._core.clock import DAY
from ..._core.messages import Note, some
from ..._core.returns import Floats, show_time

# An asset has ended after so many rows without a price, and so long. Judgements: both are beyond
# the longest holidays, in daily and in intraday prices.
_ENDED_ROWS, _ENDED_TIME = 10, 5 * DAY
_ONE_FINDING = 10  # Stale prices within so many rows, as of a weekly pattern, are one finding.
_MOST_DATES = 3
# Most long histories of a few shares hold a real crash. After a year it moves a forecast little, so
# it draws no warning if it is nearer a 3:2 split than a 2:1, or adds under 15% to a deviation.
_OLD_ROWS, _MINOR_MOVE, _MINOR_SHARE = 250, 0.55, 0.25

#: What each kind and action is called, in the order of a message.
_WORDS = {
    ("unit", "left out"): "A change of unit, whose return is left out",
    ("unit", "kept"): "A change of unit, kept",
    ("split", "left out"): "A likely split, whose return is left out",
    ("split", "kept"): "A split or a crash, kept",
    ("spike", "missing"): "A spike that was undone, taken as missing",
    ("spike", "kept"): "A spike or a crash, kept",
    ("stale", "missing"): "Stale prices, taken as missing",
    ("stale", "kept"): "Stale prices, kept",
    ("ended", "kept"): "Prices that ended, of an asset that stays in the model",
    ("filler", "no step"): "Rows in which nothing moves, which are no steps",
    ("filler", "kept"): "Rows in which nothing moves, kept",
    ("riskless", "kept"): "Next to no variance, and so no say in the seasons or the components",
}


class Finding(NamedTuple):
    """A row of the table of `screen_prices`. A filler has no asset."""

    asset: str | None
    start: Any
    end: Any
    kind: str
    action: str


class _Minor(Finding):
    """A finding that tables and summaries list, but that is not worth a warning."""


def has_ended(memory: Floats, time: int) -> np.ndarray:
    """Mark the assets that have had prices, but none for long."""
    missed, kept_at = memory[:-1, MISSED], memory[:-1, KEPT_AT]
    return (missed >= _ENDED_ROWS) & (time - kept_at >= _ENDED_TIME)


def gather(
    rows: Rows,
    first: int,
    memory: Floats,
    strict: bool,
    names: Sequence[str],
    label: Callable[[int], Any],
) -> list[Finding]:
    """Return the findings from row `first` on. `label` names a time."""
    verdicts, times = rows.verdicts[first:], rows.times[first:]
    is_filler = verdicts[:, 0] == FILLER
    # One filled row, long ago, is no habit of the source, and its removal changes next to nothing.
    is_lone = is_filler.sum() == 1 and not is_filler[-_OLD_ROWS:].any()
    filler = _Minor if is_lone else Finding
    found = [
        filler(None, label(times[start]), label(times[end]), "filler", "no step")
        for start, end in _runs(is_filler, 1)
    ]
    kinds = [
        (STALE, "stale", "missing", _ONE_FINDING),
        (SPIKE, "spike", "missing", 1),
        (UNIT, "unit", "left out", 0),
        (SPLIT, "split", "left out" if strict else "kept", 0),
    ]
    verdicts, times, logs = verdicts[~is_filler], times[~is_filler], rows.logs[first:][~is_filler]
    for i in np.flatnonzero((verdicts > JUMP).any(axis=0)).tolist():
        for verdict, kind, action, apart in kinds:
            for start, end in _runs(verdicts[:, i] == verdict, apart):
                is_minor = action == "kept" and _is_minor(logs[:, i], start)
                dates = label(times[start]), label(times[end])
                found.append((_Minor if is_minor else Finding)(names[i], *dates, kind, action))
    # Only the next price can tell a spike from a crash. An earlier jump was a crash.
    for i in np.flatnonzero(verdicts[-1:] == JUMP).tolist():
        found.append(Finding(names[i], label(times[-1]), label(times[-1]), "spike", "kept"))
    for i in np.flatnonzero(has_ended(memory, rows.times[-1])).tolist():
        last_price = label(int(memory[i, KEPT_AT]))
        found.append(Finding(names[i], last_price, label(rows.times[-1]), "ended", "kept"))
    return found


def _is_minor(logs: Floats, row: int) -> bool:
    """Tell whether a move is old, and either near 3:2 or a small part of the asset's variance."""
    priced = ~np.isnan(logs)
    if len(logs) - row <= _OLD_ROWS or not priced[:row].any():
        return False
    squares = np.diff(logs[priced]) ** 2
    own = squares[priced[:row].sum() - 1]
    # Larger moves do not count, or one spike would make every split look small.
    return bool(own < max(_MINOR_MOVE**2, _MINOR_SHARE * squares[squares <= own].sum()))


def _runs(marked: np.ndarray, apart: int) -> Iterator[tuple[int, int]]:
    """Yield the first and last row of each run of marks that are at most `apart` rows apart."""
    rows = np.flatnonzero(marked)
    if len(rows):
        breaks = np.flatnonzero(np.diff(rows) > apart)
        yield from zip(rows[np.append(0, breaks + 1)], rows[np.append(breaks, -1)], strict=True)


def riskless_findings(names: Sequence[str], riskless: Iterable[int], index: Any) -> list[Finding]:
    """Return a finding for each riskless asset, over all the rows."""
    return [Finding(names[i], index[0], index[-1], "riskless", "kept") for i in riskless]


def describe(findings: Sequence[Finding], most_assets: int = 50) -> list[str]:
    """Return a sentence for each kind and action, with the assets and their latest dates."""
    groups: dict[tuple[str, str], dict[str | None, list[Finding]]] = {key: {} for key in _WORDS}
    for finding in findings:
        groups[finding.kind, finding.action].setdefault(finding.asset, []).append(finding)
    sentences = []
    for key, by_asset in groups.items():
        # The latest come first, since they weigh most in a forecast.
        latest_first = sorted(by_asset.values(), key=lambda own: own[-1].end, reverse=True)
        if latest_first:
            sentences.append(f"{_WORDS[key]}: {some(latest_first, most_assets, _of_asset)}.")
    return sentences


def _of_asset(findings: list[Finding]) -> str:
    def shown(label: Any) -> str:
        return show_time(label) if hasattr(label, "tz") else f"row {label}"

    def dates(finding: Finding) -> str:
        if finding.kind == "ended":
            return f"last price at {shown(finding.start)}"
        start, end = shown(finding.start), shown(finding.end)
        return start if start == end else f"{start} to {end}"

    listed = ", ".join(dates(finding) for finding in findings[: -_MOST_DATES - 1 : -1])
    if len(findings) > _MOST_DATES:
        listed += f" and {len(findings) - _MOST_DATES:,} earlier"
    return listed if findings[0].asset is None else f"{findings[0].asset!r} ({listed})"


def screen_notes(findings: Sequence[Finding], remedy: str | None = None) -> tuple[Note, ...]:
    """Return the one warning that names the findings, or none. The remedy is that for prices."""
    findings = [finding for finding in findings if not isinstance(finding, _Minor)]
    if not findings:
        return ()
    sentences = describe(findings, most_assets=5)
    if remedy is None:
        done = {(finding.kind, finding.action) for finding in findings}
        if ("unit", "left out") in done:
            sentences.append("If returns were passed in place of prices, pass the prices.")
        if ("split", "kept") in done:
            sentences.append("To leave out the return of a split, fit with screen='strict'.")
        if ("spike", "kept") in done:
            sentences.append("If the next price undoes it, it will be taken as missing.")
        remedy = "screen_prices() gives the whole table, and screen='off' changes nothing."
    return (Note("screen", " ".join(["The screen found the following.", *sentences, remedy])),)
