"""The component model's filter and the likelihood of prices with gaps, written plainly."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import stats
from scipy.linalg import expm
from scipy.special import logsumexp

import fastmucogarch as fm
from fastmucogarch._market.components.multipliers import Multipliers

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


def _feed(model, Y, V, Z, jump, surprise):
    """Move each Y_k over a step, in place."""
    market = np.diag(V) ** -0.5
    sign, signs = _sign(market @ jump, market @ Z @ market), _sign(jump, np.diag(Z))
    for i, c in enumerate(model.components):
        shared = c.outer * Z + c.common * surprise * V
        own = c.own * np.diag((1 - c.leverage * signs) * np.diag(Z))
        kept = np.exp(-c.decay * model.delta)
        feed = (1 - c.leverage * sign) * shared + own
        Y[i] = kept * Y[i] + (1 - kept) * feed / (model.noise.sigma_l * model.delta)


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
        _feed(model, Y, V, Z, jump, np.trace(np.linalg.solve(V, Z)) / d)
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


def with_multipliers(dim):
    """Return `every_term` with multipliers whose numbers differ from asset to asset."""
    rng = np.random.default_rng(dim)
    low, high = [[0.5, 0.1, -0.5], [0.05, 0.2, -0.3]], [[2.0, 0.3, 0.9], [0.3, 0.5, 0.3]]
    process = every_term(dim)
    market = rng.uniform(0.2, 1, dim) / np.sqrt(np.diag(process.mean_volatility))
    multipliers = Multipliers(rng.uniform(low, high, (dim + 1, 2, 3)), market)
    return replace(process, multipliers=multipliers)


def _mixture(noise, delta, seen, distance):
    """Return the log density without log det V, and the means of Z's coefficients a, c and b."""
    k = np.arange(300)
    tau = noise.sigma_w * delta + k * noise.jump_var
    u = noise.jump_var / tau
    terms = stats.poisson.logpmf(k, noise.rate * delta)
    terms -= 0.5 * (seen * np.log(2 * np.pi * tau) + distance / tau)
    chance = np.exp(terms - logsumexp(terms))
    coefficients = np.array([u**2, noise.jump_var * u, noise.jump_var * (1 - u)])
    return logsumexp(terms), *(coefficients @ (chance * k))


def filter_multiplied(model, increments, scales):
    """Return the covariances, the log-likelihood, Y and the averages. Increments may be NaN."""
    noise, delta, d = model.noise, model.delta, model.dim
    variance, v = (noise.sigma_l + noise.sigma_w) * delta, model.multipliers.market
    decay, weight, tilt = np.moveaxis(model.multipliers.table, -1, 0)
    Y, averages = model.mean_state, np.ones((d + 1, 2))
    pending_mean, pending = np.zeros(d), np.zeros((d, d))
    covariances, total = [], 0.0
    for move, scale in zip(increments, scales, strict=True):
        V = mean_covariances(model, Y, 1)[0] / variance
        levels = 1 + (weight * (averages - 1)).sum(axis=1)
        market = (np.sqrt(levels[-1]) - 1) * np.outer(V @ v, v) / (v @ V @ v)
        T = np.diag(scale * np.sqrt(levels[:-1])) @ (np.eye(d) + market)
        H = T @ V @ T.T
        covariances.append(variance * H)

        # Condition x, and the moves since each asset's last price, on those that are seen.
        seen = ~np.isnan(move)
        joint = np.block([[V, V @ T.T], [T @ V, H + pending]])
        with_seen, of_seen = joint[:, d:][:, seen], (H + pending)[np.ix_(seen, seen)]
        inverse, surprise = np.linalg.inv(of_seen), (move - pending_mean)[seen]
        capped = surprise / (1 + (surprise**2 / (64 * variance * np.diag(of_seen))) ** 2) ** 0.25
        mean = np.append(np.zeros(d), pending_mean) + with_seen @ inverse @ capped
        joint = joint - with_seen @ inverse @ with_seen.T
        x, unseen = mean[:d], joint[:d, :d]
        pending_mean, pending = mean[d:] * ~seen, joint[d:, d:] * np.outer(~seen, ~seen)
        total += _mixture(noise, delta, seen.sum(), surprise @ inverse @ surprise)[0]
        total -= 0.5 * np.linalg.slogdet(of_seen)[1]

        rows = np.vstack([T, v])  # Each asset's return, and the market's, in terms of x.
        spreads = np.diag(rows @ V @ rows.T)
        u = rows @ x / np.sqrt(variance * spreads)
        news = (1 - tilt * np.sign(u)[:, None]) * (1.06 * u**2 / (1 + 0.02 * u**2))[:, None]
        news += (np.diag(rows @ unseen @ rows.T) / spreads)[:, None]
        averages = averages + (1 - np.exp(-decay * delta)) * (levels[:, None] * news - averages)

        distance = capped @ inverse @ capped
        _, a, c, b = _mixture(noise, delta, seen.sum(), distance)
        Z = a * np.outer(x, x) + c * unseen + b * V
        _feed(model, Y, V, Z, np.sqrt(a) * x, (a * distance + c * (~seen).sum()) / d + b)
    return np.array(covariances), total, Y, averages
