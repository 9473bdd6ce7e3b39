"""Exact simulation of the component model with multipliers.

The components' returns x are simulated as ever. The filter then goes over them, and before each
step it knows the matrix T that turns that step's x into the return T x.
"""

from collections.abc import Iterator
from math import ceil
from typing import Protocol

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.parallel import child, for_each
from ..._core.state import FilterState
from ..._engine.simulation.paths import Path
from .simulation import Components, ComponentSimulator

#: The lead-in cuts the influence of the filter's start by exp(5): that start is the mean state, so
#: less will do than for the components' burn-in. It has at most `_LONGEST_LEAD` steps.
_LEAD_DECAY, _LONGEST_LEAD = 5.0, 20_000
#: Key of the random streams of groups of paths. Changing it changes seeded results.
_GROUP_STREAM = 5
_GROUP_FLOATS = 2**18  # A group's returns take 2 MB.


class Multiplied(Components, Protocol):
    """The component model with multipliers, as its simulator sees it."""

    def first_state(self) -> FilterState: ...
    def apply_multipliers(
        self, returns: Floats, state: FilterState, transforms: Floats | None
    ) -> FilterState: ...


class MultipliedSimulator(ComponentSimulator):
    """Simulates from a state of the filter; or for None, after a lead-in from the mean state."""

    is_splittable = False  # The filter must go over a path from its start.
    _process: Multiplied

    def __init__(
        self,
        process: Multiplied,
        scheme: str,
        substeps: int,
        state: FilterState | None,
        volatility: bool,
    ) -> None:
        Y = None if state is None else state.Y
        super().__init__(process, scheme, substeps, Y, volatility)
        self._plain = ComponentSimulator(process, scheme, substeps, Y, volatility)
        self._first_state = process.first_state() if state is None else state.without_pending()
        self._lead = 0
        if state is None:
            self._lead = ceil(min(_LEAD_DECAY / -process.growth() / process.delta, _LONGEST_LEAD))

    def blocks(self, n: int, root: np.random.SeedSequence, threads: int) -> Iterator[Path]:
        state, lead = self._first_state, self._lead
        for block in self._plain.blocks(lead + n, root, threads):
            volatility = None if block.volatility is None else block.volatility[None]
            state = self._multiply(block.returns[None], volatility, state)
            if lead < len(block.returns):
                kept = None if block.volatility is None else block.volatility[lead:]
                yield Path(block.returns[lead:], kept, block.delta)
            lead = max(lead - len(block.returns), 0)

    def path(self, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        path, first = self.empty(n), 0
        for block in self.blocks(n, root, threads):
            stop = first + len(block.returns)
            path.returns[first:stop] = block.returns
            if path.volatility is not None:
                path.volatility[first : stop + 1] = block.volatility
            first = stop
        return path

    def paths(self, n_paths: int, n: int, root: np.random.SeedSequence, threads: int) -> Path:
        paths, lead = self.empty(n_paths, n), self._lead
        per_group = max(1, _GROUP_FLOATS // ((lead + n) * self.dim))

        def fill_group(first: int) -> None:
            count = min(per_group, n_paths - first)
            group = self._plain.paths(count, lead + n, child(root, _GROUP_STREAM, first), 1)
            self._multiply(group.returns, group.volatility, self._first_state)
            paths.returns[first : first + count] = group.returns[:, lead:]
            if paths.volatility is not None and group.volatility is not None:
                paths.volatility[first : first + count] = group.volatility[:, lead:]

        for_each(fill_group, range(0, n_paths, per_group), threads)
        return paths

    def _multiply(
        self, returns: Floats, volatility: Floats | None, state: FilterState
    ) -> FilterState:
        """Multiply paths in place, each from a state, and return the last one's end."""
        transforms = None if volatility is None else np.empty_like(volatility)
        state = self._process.apply_multipliers(returns, state, transforms)
        if not np.isfinite(returns).all():
            raise self.overflow(returns.shape[1])
        if volatility is not None and transforms is not None:
            product = transforms @ volatility @ transforms.swapaxes(-1, -2)
            volatility[:] = (product + product.swapaxes(-1, -2)) / 2
        return state
