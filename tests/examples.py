"""Models that the tests share."""

import numpy as np

import fastmucogarch as fm


def random_model(dim, seed, *, symmetric=False, sigma_w=0.7):
    """Return a model with many moments; its B is not symmetric unless asked."""
    rng = np.random.default_rng(seed)
    A = 0.6 * np.eye(dim) + 0.2 * rng.uniform(-1, 1, (dim, dim)) / np.sqrt(dim)
    B = -2 * np.eye(dim) + 0.7 * rng.uniform(-1, 1, (dim, dim)) / np.sqrt(dim)
    root = rng.uniform(-1, 1, (dim, dim))
    noise = fm.CompoundPoisson(rate=3.0, jump_var=0.3, sigma_w=sigma_w)
    B = (B + B.T) / 2 if symmetric else B
    return fm.MUCOGARCH(A, B, root @ root.T + np.eye(dim), noise=noise, delta=0.2)


def changed(model, **fields):
    names = ("A", "B", "C", "noise", "delta")
    return fm.MUCOGARCH(**{name: getattr(model, name) for name in names} | fields)


def theta_of(model):
    """Return θ for the symmetric structure."""
    upper = np.triu_indices(model.dim)
    return np.concatenate([model.A.ravel(), model.B[upper], model.C[upper]])


def bivariate(theta, like):
    """Return the model of two assets that a θ of the symmetric structure stands for."""
    A, B, C = (
        np.asarray(theta)[at].reshape(2, 2) for at in ([0, 1, 2, 3], [4, 5, 5, 6], [7, 8, 8, 9])
    )
    return changed(like, A=A, B=B, C=C)


#: Kinds of B that the eigenbasis cannot serve, and one that it can.
AWKWARD_B = {
    "complex": [[-1.5, 2.0], [-2.5, -1.8]],
    "defective": [[-2.0, 1.0], [0.0, -2.0]],
    "skewed": [[-1.5, 0.8], [0.1, -2.5]],
}
