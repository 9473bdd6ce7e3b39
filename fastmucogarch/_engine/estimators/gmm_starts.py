"""Starts for the search of GMM, from the sample moments alone."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..moments import MomentMap
from ..symmetric import positions, unpack


class UnivariateFits(NamedTuple):
    """Each asset's φ = A², decay rate −𝓑 and ρ_L, from a COGARCH(1,1) fit of it alone."""

    phi: Floats
    decay: Floats
    rho: Floats


def starts_from(moments: MomentMap, target: Floats) -> list[Floats]:
    """Return admissible values of θ that match the returns' covariance."""
    params, (sigma_l, sigma_w, _, delta) = moments.params, moments.setting
    mean = unpack(target[: moments.layout.p]) / ((sigma_l + sigma_w) * delta)
    std_devs, root = np.sqrt(np.diag(mean)), np.linalg.cholesky(mean)
    shapes, speeds = _shapes(params.dim, params.structure)
    # Unequal rates fit a high correlation badly, so all starts but the first share one.
    shared = np.arange(len(shapes))[:, None] > (-1 if params.structure == "scalar" else 0)
    phi, decay = (
        np.where(shared, np.exp(np.log(x).mean()), x) for x in univariate_fits(moments, target)[:2]
    )
    gain = phi * np.sqrt(speeds)
    A = np.sqrt(gain)[:, :, None] * shapes * std_devs[:, None] / std_devs
    rates = (speeds * decay + sigma_l * gain) / 2
    B = -rates[:, :, None] * np.eye(params.dim)
    # C follows from B (E V − C) + (E V − C) B' + σ_L A E V A' = 0, entry by entry as B is diagonal.
    # Where the result is not admissible, A is shrunk and tried again.
    pair_rates = rates[:, :, None] + rates[:, None, :]
    found: dict[int, Floats] = {}
    for attempt in range(40):
        if attempt == 4:
            # Mixing assets in their whitened basis leaves C definite at any correlation.
            whitened = np.sqrt(phi[-1, 0]) * root @ shapes @ np.linalg.inv(root)
            A[1:] = whitened[1:] * (params.slots[0] >= 0)
        left = [index for index in range(len(shapes)) if index not in found]
        if not left:
            break
        floors = mean - sigma_l * A @ mean @ A.swapaxes(1, 2) / pair_rates
        for index in left:
            if moments.admits(theta := params.theta(A[index], B[index], floors[index])):
                found[index] = theta
        A *= 0.8
    return [found[index] for index in sorted(found)]


def univariate_fits(moments: MomentMap, target: Floats, free_rho: bool = False) -> UnivariateFits:
    """Match each asset's autocovariances of squared returns by least squares, on a grid.

    The grid is over the decay rate, and over φ as a share of the largest that leaves a fourth
    moment. A free ρ_L is the one that then gives the asset's kurtosis.
    """
    sigma_l, sigma_w, given_rho, delta = moments.setting
    sigma, layout = sigma_l + sigma_w, moments.layout
    squares = np.diag(positions(layout.dim))
    ratios = target[layout.products[:, squares, squares]] / target[squares] ** 2
    # The axes are the decay rate, the share and the asset.
    speed = np.geomspace(0.004, 1.5, 24)[:, None, None]  # The decay rate times Δ.
    share = np.linspace(0.04, 0.92, 12)[:, None]
    variance = share / (1 - share)  # Of V, over its squared mean.
    feedback = np.sqrt(2 * speed / delta * share / 3)  # φ √ρ
    rho = np.full(layout.dim, given_rho)
    if free_rho:
        # A third of the kurtosis is 1 + ρ (1 + variance) / (σ² Δ) + `averaged` × level / σ, with
        # the level as below. That is a quadratic equation in √ρ.
        averaged = 2 * (speed + np.expm1(-speed)) / speed**2
        a, b = (1 + variance) / (sigma**2 * delta), 3 * averaged * feedback * (1 + variance) / sigma
        excess = np.maximum(ratios[0] / 3 - 1 - averaged * variance, 1e-3)
        rho = ((np.sqrt(b**2 + 4 * a * excess) - b) / (2 * a)) ** 2
    level = sigma * variance + 3 * np.sqrt(rho) * feedback * (1 + variance)
    first = level * (np.expm1(-speed) / speed) ** 2 / sigma
    fitted = first[..., None] * np.exp(-speed[..., None] * np.arange(layout.lags))
    misfit = ((fitted - (ratios[1:].T - 1)) ** 2).sum(axis=-1)
    best = misfit.reshape(-1, layout.dim).argmin(axis=0), np.arange(layout.dim)
    grids = np.broadcast_arrays(feedback / np.sqrt(rho), speed / delta, rho)
    return UnivariateFits(*(grid.reshape(-1, layout.dim)[best] for grid in grids))


@cache
def _shapes(dim: int, structure: str) -> tuple[Floats, Floats]:
    shapes, speeds = zip(*_each_shape(dim, structure), strict=True)
    return np.array(shapes), np.array(speeds)[:, None]


def _each_shape(dim: int, structure: str) -> Iterator[tuple[Floats, float]]:
    """Yield matrices near norm 1 that multiply A, each with a factor on the decay rate."""
    identity = np.eye(dim)
    yield from ((identity, speed) for speed in ((1.0, 0.25, 4.0) if dim < 6 else (1.0,)))
    if dim == 1 or structure == "scalar":
        return
    if structure == "diagonal":
        flips = (np.diag(np.where(np.arange(dim) == i, -1.0, 1.0)) for i in range(1, dim))
        yield from ((flip, 1.0) for flip in flips if dim < 6)
        return
    # The moments say little about the sign of A's antisymmetric part or of its determinant, and
    # each choice has a basin of its own.
    turn = np.triu(np.ones((dim, dim)), 1) / np.sqrt(dim - 1)
    for angle in (0.25, -0.25):
        yield (identity + angle * (turn - turn.T)) / np.hypot(1, angle), 1.0
    rng = np.random.default_rng(0)
    for index in range(12 if dim == 2 else 4 if dim < 5 else 1):
        if index % 2:
            yield np.linalg.qr(rng.standard_normal((dim, dim)))[0] * rng.choice([-1, 1], dim), 1.0
        else:
            yield 0.8 * identity + 0.6 * rng.standard_normal((dim, dim)) / np.sqrt(dim), 1.0
