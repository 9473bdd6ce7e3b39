"""The splits that a user declares, whose word is final."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf, log
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.screen.judge import Memory

from ..._core.clock import Ints, as_time
from ..._core.messages import advice, some
from ..._core.returns import Floats, show_time
from .findings import Finding


class Split(NamedTuple):
    """From `time` on, in microseconds since 1970, an old share is `ratio` new ones."""

    asset: str
    time: int
    ratio: float


def as_splits(given: Any, names: tuple[str, ...], tz: Any) -> tuple[Split, ...]:
    """Check the argument `splits`, for prices with these names and in this zone."""
    if given is None:
        return ()
    name = advice("splits", "--split")
    example = advice("{('KO', '2020-01-02'): 10}", "KO 2020-01-02 10")
    if not isinstance(given, Mapping):
        raise ValueError(f"{name} is {given!r}; pass a mapping, such as {example}.")
    by_lower_case = {asset.casefold(): asset for asset in names}
    splits = []
    for key, ratio in given.items():
        asset, date = key if isinstance(key, tuple) and len(key) == 2 else (None, None)
        if (time := as_time(date, tz)) is None:
            raise ValueError(f"{name} has {key!r}; name an asset and a date, as in {example}.")
        asset = asset if asset in names else by_lower_case.get(str(asset).casefold())
        if asset is None:
            raise ValueError(f"{name} names {key[0]!r}, but the assets are {some(names)}.")
        if isinstance(ratio, bool) or not isinstance(ratio, Real) or not 0 < float(ratio) < inf:
            raise ValueError(
                f"{name} has the ratio {ratio!r} for {asset!r}; pass the number of new shares for "
                "each old one, such as 2 or 0.1."
            )
        splits.append(Split(asset, int(time.as_unit("us").asm8.astype(np.int64)), float(ratio)))
    return tuple(splits)


def joined_splits(earlier: Iterable[Split], later: Iterable[Split]) -> tuple[Split, ...]:
    """Return both. Of two ratios for one asset and time, the later holds."""
    return tuple({split[:2]: split for split in (*earlier, *later)}.values())


def declared_moves(
    splits: Sequence[Split], names: tuple[str, ...], times: Ints, before: Memory
) -> Floats:
    """Return `Rows.declared`, for the rows that follow those of a memory."""
    moves = np.full((len(times) if splits else 0, len(names)), np.nan)
    for asset, time, ratio in splits:
        if len(times) and before.table["time"][0] < time <= times[-1]:
            moves[times.searchsorted(time), names.index(asset)] = -log(ratio)
    return moves


def unseen(splits: Iterable[Split], findings: Iterable[Finding]) -> dict[Split, Any]:
    """Return the splits whose removal would make a move and not end one, with that move's time.

    A split lapses in this way once the vendor has adjusted the prices.
    """
    declared = [finding for finding in findings if finding.kind == "declared"]
    found = {}
    for split in splits:
        own = (x for x in declared if x.asset == split.asset and x.start.value >= 1000 * split.time)
        first = min(own, key=lambda finding: finding.start, default=None)
        if first is not None and first.action == "kept":
            found[split] = first.start
    return found


def require_seen(splits: Iterable[Split], findings: Iterable[Finding]) -> None:
    """Refuse a split that was just declared, if the prices do not show it."""
    for (asset, _, ratio), time in unseen(splits, findings).items():
        raise ValueError(
            f"The prices of {asset!r} show no split of {ratio:g} for 1 at {show_time(time)}. Give "
            "the date of the first price after the split, and the new shares for each old one. "
            "Adjusted prices need no split."
        )
