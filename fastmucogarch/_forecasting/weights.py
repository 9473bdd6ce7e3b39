"""A portfolio's weights and the level of its risk, as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._runtime.arguments import finite_array, probability
from .._runtime.text import some


def by_asset(what: str, values: Any, names: tuple[str, ...]) -> Floats:
    """Return a number for each asset, from a sequence, a mapping or a Series."""
    if isinstance(values, Mapping) or hasattr(values, "iloc"):
        named = {str(name): value for name, value in values.items()}
        if unknown := [name for name in named if name not in names]:
            raise ValueError(f"{what} names {some(unknown)}, but the assets are {some(names)}.")
        if absent := [name for name in names if name not in named]:
            raise ValueError(f"{what} names all but {some(absent)}; give those a number too, or 0.")
        values = [named[name] for name in names]
    vector = np.atleast_1d(finite_array(what, values))
    if vector.shape != (len(names),):
        raise ValueError(f"{what} has shape {vector.shape}; pass {len(names)}, one for each asset.")
    return vector


def portfolio_weights(weights: Any, names: tuple[str, ...]) -> Floats:
    """Return a weight for each asset; they are equal for None."""
    if weights is None:
        return np.full(len(names), 1 / len(names))
    return by_asset("weights", weights, names)


def checked_level(level: Any) -> float:
    """Return the probability of a tail."""
    if probability("level", level) > 0.5:
        raise ValueError(f"level is {level}; pass the tail's probability, {1 - level:.3g}.")
    return float(level)
