"""What the screen found: its verdicts on single prices, gathered into findings and into words."""

from collections.abc import Iterable, Sequence
from functools import partial
from shlex import quote
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.screen import verdicts
from fastmucogarch_kernels.screen.judge import Memory, Rows

from ..._core.clock import DAY
from ..._core.messages import Note, advice, some
from ..._core.returns import Floats, show_time

# An asset has ended after so many rows without a price, and so long. Judgements: both are beyond
# the longest holidays, in daily and in intraday prices.
_ENDED_ROWS, _ENDED_TIME = 10, 5 * DAY
_ONE_FINDING = 10  # Stale prices within so many rows, as of a weekly pattern, are one finding.
_MOST_DATES = 3
# Most long histories of a few shares hold a real crash. After so many rows it moves a forecast
# little, and draws no warning. A fall by a third is forgotten sooner than one by a half.
_OLD_ROWS = 250
_SMALL_MOVE, _OLD_ROWS_IF_SMALL = 0.55, 60

#: The kind and the action of each verdict, and how many rows apart those of one finding may be.
_KINDS = {
    verdicts.STALE: ("stale", "missing", _ONE_FINDING),
    verdicts.SPIKE: ("spike", "missing", 1),
    verdicts.UNIT: ("unit", "left out", 0),
    verdicts.SPLIT: ("split", "left out", 0),
    verdicts.DOUBT: ("split", "in doubt", 0),
    verdicts.CRASH: ("split", "kept", 0),
    verdicts.DECLARED: ("declared", "left out", 0),
    verdicts.UNSEEN: ("declared", "kept", 0),
}
#: What each kind and action is called, in the order of a message.
_WORDS = {
    ("unit", "left out"): "A change of unit, whose ratio is left out",
    ("unit", "kept"): "A change of unit, kept",
    ("split", "left out"): "A split, whose ratio is left out",
    ("split", "in doubt"): "A split or a crash, kept until the next days decide",
    ("split", "kept"): "A crash or a split, kept",
    ("declared", "left out"): "A declared ratio, left out",
    ("declared", "kept"): "A declared split for which the prices are already adjusted",
    ("spike", "missing"): "A spike that was undone, taken as missing",
    ("spike", "in doubt"): "A spike or a crash, kept unless the next price undoes it",
    ("spike", "kept"): "A spike or a crash, kept",
    ("stale", "missing"): "Stale prices, taken as missing",
    ("stale", "kept"): "Stale prices, kept",
    ("ended", "kept"): "Prices that ended, of an asset that stays in the model",
    ("filler", "no step"): "Rows in which nothing moves, which are no steps",
    ("filler", "kept"): "Rows in which nothing moves, kept",
    ("riskless", "kept"): "Next to no variance, and so no part in the seasons or the components",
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


class _Doubt(Finding):
    """A finding that may be wrong, and would then change today's forecast."""


def has_ended(memory: Memory) -> np.ndarray:
    """Mark the assets that have had prices, but none for long."""
    assets, time = memory.assets, memory.table["time"]
    is_old = (assets["missed"] >= _ENDED_ROWS) & (time - assets["kept_at"] >= _ENDED_TIME)
    return is_old & ~np.isnan(assets["log_price"])


def gather(rows: Rows, memory: Memory, names: Sequence[str], tz: Any) -> list[Finding]:
    """Return the findings in rows that have been judged, with their times in the zone `tz`."""
    label = partial(pd.Timestamp, unit="us", tz=tz)
    is_filler = rows.verdicts[:, 0] == verdicts.FILLER
    # One filled row, long ago, is no habit of the source, and its removal changes next to nothing.
    is_lone = is_filler.sum() == 1 and not is_filler[-_OLD_ROWS:].any()
    filler = _Minor if is_lone else Finding
    found = [
        filler(None, label(rows.times[start]), label(rows.times[end]), "filler", "no step")
        for start, end in _runs(is_filler, 1)
    ]
    judged, times = rows.verdicts[~is_filler], rows.times[~is_filler]
    for verdict, (kind, action, apart) in _KINDS.items():
        is_marked = judged == verdict
        for i in np.flatnonzero(is_marked.any(axis=0)).tolist():
            asset = memory.assets[i]
            for start, end in _runs(is_marked[:, i], apart):
                weight: type[Finding] = _Minor if kind == "declared" else Finding
                if verdict == verdicts.CRASH:
                    weight = _Minor if _is_old(rows.logs[~is_filler, i], start) else _Doubt
                elif asset["split"] and asset["split_at"] == times[start]:
                    weight = _Doubt
                found.append(weight(names[i], label(times[start]), label(times[end]), kind, action))
    # Only the next price can tell a spike from a crash. An earlier jump was a crash.
    for i in np.flatnonzero(judged[-1:] == verdicts.JUMP).tolist():
        found.append(_Doubt(names[i], label(times[-1]), label(times[-1]), "spike", "in doubt"))
    for i in np.flatnonzero(has_ended(memory)).tolist():
        last_price = label(int(memory.assets["kept_at"][i]))
        found.append(Finding(names[i], last_price, label(rows.times[-1]), "ended", "kept"))
    return sorted(found, key=lambda finding: finding.start)


def _is_old(logs: Floats, row: int) -> bool:
    """Tell whether the move to a row's log price no longer bears on a forecast."""
    before = logs[:row][~np.isnan(logs[:row])][-1:]  # None, if the rows follow earlier ones.
    is_small = (abs(logs[row] - before) < _SMALL_MOVE).any()
    return len(logs) - row > (_OLD_ROWS_IF_SMALL if is_small else _OLD_ROWS)


def newly_found(findings: Iterable[Finding], earlier: Iterable[Finding]) -> list[Finding]:
    """Return the findings that are neither known nor doubts, which each forecast names."""

    def key(finding: Finding) -> Finding:
        return finding._replace(end=None) if finding.kind == "ended" else finding

    known = set(map(key, earlier))
    return [x for x in findings if key(x) not in known and not isinstance(x, _Doubt)]


def doubts(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Return the findings that may be wrong, and would then change today's forecast."""
    return tuple(finding for finding in findings if isinstance(finding, _Doubt))


def _runs(marked: np.ndarray, apart: int) -> list[tuple[int, int]]:
    """Return the first and last row of each run of marks that are at most `apart` rows apart."""
    rows = np.flatnonzero(marked)
    runs = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > apart))
    return [(run[0], run[-1]) for run in runs if len(run)]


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
        if splits := [finding for finding in findings if finding.kind == "split"]:
            sentences.append(_how_to_declare(splits))
        remedy = advice(
            "screen_prices() gives the whole table, and screen='off' changes nothing.",
            "With --screen off, a fit changes nothing.",
        )
    return (Note("screen", " ".join(["The screen found the following.", *sentences, remedy])),)


def doubt_notes(findings: Sequence[Finding]) -> tuple[Note, ...]:
    """Return the warning that goes with each forecast while there are doubts, or none."""
    if not findings:
        return ()
    remedy = _how_to_declare(findings)
    if len({finding.asset for finding in findings if finding.start == findings[-1].start}) > 1:
        remedy += " Check too that no returns were passed in place of prices."
    sentences = describe(findings, most_assets=5)
    return (Note("doubt", " ".join(["The forecast rests on a doubt.", *sentences, remedy])),)


def _how_to_declare(findings: Sequence[Finding]) -> str:
    latest = max(findings, key=lambda finding: finding.start)
    asset, time = str(latest.asset), show_time(latest.start)
    how = advice(
        f"splits={{({asset!r}, {time!r}): RATIO}}", f"--split {quote(asset)} {quote(time)} RATIO"
    )
    return f"To settle it, pass {how}: the new shares for each old one, or 1 for a real move."
