"""The gradients of the filter's log-likelihoods for several series of one length."""

from collections.abc import Sequence

import numpy as np

from fastmucogarch_kernels.mucogarch import ensemble as kernels
from fastmucogarch_kernels.mucogarch.filtering import Recursion
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH, as_size

from ..._models.mucogarch.filter_maps import FilterMaps
from ..qml.derivatives import chain_rule, gradients, room_for

_UNROLLED = (1, 2, 3)
_FEWEST_SERIES = 3  # Fewer do not repay the empty lanes.
_MOST_JUMPS = 8  # In a step. The lanes weigh every smaller number too.
#: The numbers on the tape. Longer series are filtered twice.
_MOST_RECORDED = 12_000_000


@np.errstate(all="ignore")
def gradients_of_each(
    maps: FilterMaps, series: Sequence[Floats], y0: Floats | None, blends: Floats
) -> Floats:
    """Return `gradients` for up to `WIDTH` series, (series, blends, q); NaN on overflow."""
    suits = maps.dim in _UNROLLED and maps.law.atom == -np.inf and maps.law.likeliest <= _MOST_JUMPS
    if suits and len(series) >= _FEWEST_SERIES:
        found = _in_lanes(maps, series, y0, blends)
        if np.isfinite(found).all():  # One lane that overflows can cut the others' mixtures short.
            return found
    return np.array([gradients(maps, returns, y0, blends)[1] for returns in series])


def _in_lanes(
    maps: FilterMaps, series: Sequence[Floats], y0: Floats | None, blends: Floats
) -> Floats:
    size, table, start = as_size(maps.dim, _UNROLLED), maps.law.table, maps.start_stack(y0)
    p, laws, n = start.shape[1], len(blends), len(series[0])
    width = p + 2 + 3 * len(table)
    length = min(_MOST_RECORDED // (width * WIDTH), n)
    tape, firsts = room_for(length, width, WIDTH), range(0, n, length)

    def advance(first: int, state: Floats) -> Floats:
        """Move the state over a stretch, and return its returns. Spare lanes repeat the last."""
        lanes = (series[min(lane, len(series) - 1)] for lane in range(WIDTH))
        returns = np.stack([each[first : first + length] for each in lanes], axis=-1)
        kernels.run(size, maps.maps, table, returns, state, tape)
        return returns

    states = [np.repeat(start[0][:, None], WIDTH, axis=1)]
    for first in firsts[:-1]:
        states.append(states[-1].copy())
        advance(first, states[-1])
    transposed = Recursion(*(np.ascontiguousarray(x.T) for x in maps.maps))
    sums = [np.zeros((laws, *shape, WIDTH)) for shape in ((2, p), (3, p, p), (len(table) - 1,))]
    for first in reversed(firsts):
        returns = advance(first, states.pop())
        kernels.pull_back(
            size, maps.maps, transposed, maps.law.variance, returns, tape, blends, *sums
        )

    # From here on, a row is one blend of one series.
    by_vectors, by_maps, by_noise = (np.concatenate(np.moveaxis(x, -1, 0)) for x in sums)
    by_each = Recursion(by_vectors[:, 1], *by_maps.swapaxes(0, 1))
    total = chain_rule(maps, start, by_vectors[:, 0], by_each, by_noise)
    return total.reshape(WIDTH, laws, -1)[: len(series)]
