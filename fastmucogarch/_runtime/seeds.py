"""Seeds, and the independent streams that are derived from them by position."""

from numbers import Integral

import numpy as np

Seed = int | np.random.SeedSequence | np.random.Generator | None


def as_sequence(seed: Seed) -> np.random.SeedSequence:
    """Return the root of a seed's streams. A Generator advances; a SeedSequence does not."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**32, size=4).tolist())
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise ValueError(
            f"seed is {seed!r}; pass a non-negative integer, a SeedSequence or a Generator."
        )
    return np.random.SeedSequence(None if seed is None else int(seed))


def child(root: np.random.SeedSequence, purpose: int, index: int) -> np.random.SeedSequence:
    """Return the sequence at a fixed position below `root`, whatever was derived before."""
    return np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, purpose, index))
