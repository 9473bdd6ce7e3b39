"""The manual's ways to minimise the GMM criterion with other solvers."""

import numpy as np
import pytest
from scipy.optimize import minimize

import fastmucogarch as fm


def lbfgsb(gmm, model):
    """Return the θ that minimises the criterion, from a model with a symmetric B."""
    upper = np.triu_indices(model.dim)
    p = len(upper[0])

    def triangle(entries):
        matrix = np.zeros((model.dim, model.dim))
        matrix[upper] = entries
        return matrix

    def to_theta(x):
        root = triangle(x[-p:])
        return np.append(x[:-p], (root.T @ root)[upper])

    def loss(x):
        value = gmm.objective(to_theta(x)) / first
        if value == np.inf:
            return 2.0, np.zeros_like(x)
        gradient = gmm.gradient(to_theta(x)) / first
        in_c = triangle(gradient[-p:])
        gradient[-p:] = (triangle(x[-p:]) @ (in_c + in_c.T))[upper]
        return value, gradient

    start = np.concatenate([model.A.ravel(), model.B[upper], np.linalg.cholesky(model.C).T[upper]])
    first = gmm.objective(to_theta(start))
    options = {"ftol": 1e-12, "maxls": 100}
    return to_theta(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)


@pytest.mark.filterwarnings("ignore::fastmucogarch.ModelWarning")
@pytest.mark.parametrize("preset", ["example2", "sap_siemens"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_manuals_lbfgsb_reaches_the_minimum_where_the_plain_call_stalls(preset, seed):
    model = getattr(fm.presets, preset)()
    n = 100_000 if preset == "example2" else 12_135
    gmm = fm.GMM(model.simulate(n, seed=seed).returns, noise=model.noise)
    lowest = gmm.fit(start=model).objective

    upper = np.triu_indices(2)
    start = np.concatenate([model.A.ravel(), model.B[upper], model.C[upper]])
    with np.errstate(all="ignore"):
        plain = minimize(gmm.objective, start, jac=gmm.gradient, method="L-BFGS-B")
    assert gmm.objective(plain.x) > 1.5 * lowest
    assert gmm.objective(lbfgsb(gmm, model)) == pytest.approx(lowest, rel=1e-3)
