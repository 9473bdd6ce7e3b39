"""The component model's filter and the likelihood of prices with gaps, written plainly."""

from itertools import pairwise

import numpy as np
from scipy import stats
from scipy.linalg import expm
from scipy.special import logsumexp

import fastmucogarch as fm

NOISE = fm.CompoundPoisson(rate=8.0, jump_var=0.1, sigma_w=0.3)
PARTS = (
    fm.Component(2.5, outer=0.1, common=0.15, own=0.05, leverage=0.6),  # β Δ = 0.5
    fm.Component(0.15, outer=0.25, common=0.1, own=0.04, leverage=-0.4),
)


def every_term(dim, noise=NOISE):
    rng = np.random.default_rng(dim)
    sizes, loadings = rng.uniform(0.3, 3, dim), rng.uniform(-0.7, 0.7, dim)
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    return fm.ComponentCOGARCH(correlation * np.outer(sizes, sizes), PARTS, noise=noise, delta=0.2)


def mean_covariances(model, state, horizon):
    """Solve the equations of E Y_k and of its integral, entry by entry."""
    parts = model.components
    decay, shared, own = np.array([(c.decay, c.outer + c.common, c.own) for c in parts]).T
    count, out = len(parts), np.empty((horizon, model.dim, model.dim))
    for i, j in np.ndindex(model.dim, model.dim):
        system = np.zeros((count + 2, count + 2))  # On (Y, C, the integral of V).
        system[:count, : count + 1] = (decay * (shared + own * (i == j)))[:, None]
        system[:count, :count] -= np.diag(decay)
        system[-1, :-1] = 1
        step, x = expm(system * model.delta), np.array([*state[:, i, j], model.C[i, j], 0])
        for h in range(horizon):
            x = step @ np.append(x[:-1], 0)
            out[h, i, j] = x[-1]
    return (model.noise.sigma_l + model.noise.sigma_w) * out


def _sign(mean, square):
    return mean / np.sqrt(0.7 * mean**2 + 0.3 * square)


def filter_components(model, returns):
    """Return the predicted covariances, the log-likelihood and the last state."""
    noise, delta, d, S = model.noise, model.delta, model.dim, model.mean_volatility
    Y = np.array([(c.outer + c.common) * S + c.own * S * np.eye(d) for c in model.components])
    k = np.arange(80)
    tau = noise.sigma_w * delta + k * noise.jump_var
    u, covariances, total = noise.jump_var / tau, [], 0.0
    for g in returns:
        covariances.append(mean_covariances(model, Y, 1)[0])
        V = covariances[-1] / ((noise.sigma_l + noise.sigma_w) * delta)
        terms = stats.poisson.logpmf(k, noise.rate * delta) - 0.5 * (
            d * np.log(2 * np.pi * tau) + np.linalg.slogdet(V)[1] + g @ np.linalg.solve(V, g) / tau
        )
        total += logsumexp(terms)
        chance = np.exp(terms - logsumexp(terms))
        jump = np.sqrt(chance @ (k * u**2)) * g
        Z = np.outer(jump, jump) + chance @ (k * noise.jump_var * (1 - u)) * V
        adjustment = np.diag(V) ** -0.5
        sign, signs = _sign(adjustment @ jump, adjustment @ Z @ adjustment), _sign(jump, np.diag(Z))
        for i, c in enumerate(model.components):
            shared = c.outer * Z + c.common * np.trace(np.linalg.solve(V, Z)) / d * V
            own = c.own * np.diag((1 - c.leverage * signs) * np.diag(Z))
            kept = np.exp(-c.decay * delta)
            feed = (1 - c.leverage * sign) * shared + own
            Y[i] = kept * Y[i] + (1 - kept) * feed / (noise.sigma_l * delta)
    return np.array(covariances), total, Y


def likelihood_of_prices(logs, covariance, scales, means):
    """Return the normal log density of all the changes between an asset's consecutive prices."""
    rows, columns, changes = [], [], []
    for i, column in enumerate(logs.T):
        seen = np.flatnonzero(~np.isnan(column))
        for start, end in pairwise(seen):
            steps = np.arange(len(scales))
            rows.append(scales[:, i] * ((start <= steps) & (steps < end)))
            columns.append(i)
            changes.append(column[end] - column[start] - (end - start) * means[i])
    joint = (np.array(rows) @ np.array(rows).T) * covariance[np.ix_(columns, columns)]
    return stats.multivariate_normal(cov=joint).logpdf(changes)
