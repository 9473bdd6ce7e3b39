"""Slow and obvious versions of the package's mathematics. They share no code with it."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.integrate import quad_vec
from scipy.linalg import expm, sqrtm
from scipy.special import logsumexp
from scipy.stats import poisson


def drift(model):
    A, B, eye = model.A, model.B, np.eye(model.dim)
    return np.kron(B, eye) + np.kron(eye, B) + model.noise.sigma_l * np.kron(A, A)


def pairings(x):
    d = round(len(x) ** 0.5)
    t = x.reshape(d, d, d, d)
    return (t + np.einsum("ikjl->ijkl", t) + np.einsum("jkil->ijkl", t)).reshape(x.shape)


def second_order_drift(model):
    """Return 𝓒, on all d⁴ entries."""
    big, jump, n = drift(model), np.kron(model.A, model.A), model.dim**2
    units = np.eye(n * n).reshape(-1, n, n)
    images = [big @ x + x @ big.T + model.noise.rho_l * jump @ pairings(x) @ jump.T for x in units]
    return np.reshape(images, (n * n, n * n)).T


def moments(model, lags):
    """Return E vec V, var vec V, and the paper's vector k."""
    noise, delta, n = model.noise, model.delta, model.dim**2
    sigma, big, jump = noise.sigma_l + noise.sigma_w, drift(model), np.kron(model.A, model.A)
    m = np.linalg.solve(big, (big - noise.sigma_l * jump) @ model.C.ravel())
    source = noise.rho_l * jump @ pairings(np.outer(m, m)) @ jump.T
    variance = np.linalg.solve(second_order_drift(model), -source.ravel()).reshape(n, n)
    R = noise.rho_l * pairings(variance + np.outer(m, m))
    P1 = np.linalg.solve(big, expm(big * delta) - np.eye(n))
    P2 = np.linalg.solve(big, P1 - delta * np.eye(n))
    W, mean = sigma * variance + jump @ R, sigma * delta * m
    D = np.outer(mean, mean) / 2 + sigma * P2 @ W
    blocks = [delta * R + pairings(D + D.T)]
    blocks += [
        sigma * expm(big * delta * h) @ P1 @ P1 @ W + np.outer(mean, mean) for h in range(lags)
    ]
    return m, variance, np.concatenate([mean, np.ravel(blocks)])


def moment_rows(returns, lags):
    """Return each D_t on the distinct moments."""
    d, n = returns.shape[1], len(returns) - lags

    def monomials(degree):
        picks = combinations_with_replacement(range(d), degree)
        return np.column_stack([returns[:, list(pick)].prod(axis=1) for pick in picks])

    x = monomials(2)
    lagged = [(x[h : n + h, :, None] * x[:n, None, :]).reshape(n, -1) for h in range(1, lags + 1)]
    return np.hstack([x[:n], monomials(4)[:n], *lagged])


def full_sample_vector(returns, lags):
    n = len(returns) - lags
    a = np.einsum("ti,tj->tij", returns, returns).reshape(len(returns), -1)
    blocks = [(a[:n].T @ a[h : n + h] / n).ravel(order="F") for h in range(lags + 1)]
    return np.concatenate([a[:n].mean(axis=0), *blocks])


def replay(model, times, jumps, n, y):
    """Return the returns and V on the grid, going from event to event."""
    events = [(t, 0, z) for t, z in zip(times, jumps, strict=True)]
    events += [(k * model.delta, 1, None) for k in range(1, n + 1)]
    returns, volatility, now = np.zeros((n, model.dim)), [model.C + y], 0.0
    for time, on_grid, z in sorted(events, key=lambda event: event[:2]):
        e, now = expm(model.B * (time - now)), time
        y = e @ y @ e.T
        if on_grid:
            volatility.append(model.C + y)
        else:
            x = sqrtm(model.C + y).real @ z
            returns[len(volatility) - 1] += x
            y = y + np.outer(model.A @ x, model.A @ x)
    return returns, np.array(volatility)


def mean_area(model, y, start, stop):
    """Return the integral of E vec V over (start, stop), given Y at time 0."""
    n = model.dim**2
    system = np.zeros((n + 1, n + 1))
    system[:n, :n] = drift(model)
    system[:n, n] = model.noise.sigma_l * (model.A @ model.C @ model.A.T).ravel()
    area = quad_vec(lambda t: expm(system * t) @ np.append(y, 1), start, stop, epsabs=1e-14)[0]
    return area[:n].reshape(y.shape) + (stop - start) * model.C


def run_filter(model, returns, y):
    """Return the predicted covariances, the quasi-log-likelihood and the last state."""
    A, B, noise, delta, d = model.A, model.B, model.noise, model.delta, model.dim
    s2, k = noise.jump_var, np.arange(0 if noise.sigma_w else 1, 200)
    tau, covariances, total = noise.sigma_w * delta + k * s2, [], 0.0
    decay = expm(B * delta)
    spread = quad_vec(lambda t: np.kron(expm(B * t), expm(B * t)), 0, delta, epsabs=1e-14)[0]
    for g in returns:
        V = mean_area(model, y, 0, delta) / delta
        covariances.append((noise.sigma_l + noise.sigma_w) * delta * V)
        y = decay @ y @ decay.T
        if not noise.sigma_w and not g.any():
            total -= noise.rate * delta
            continue
        terms = poisson.logpmf(k, noise.rate * delta) - 0.5 * (
            d * np.log(2 * np.pi * tau) + np.linalg.slogdet(V)[1] + g @ np.linalg.solve(V, g) / tau
        )
        total += logsumexp(terms)
        w, u = np.exp(terms - logsumexp(terms)), s2 / tau
        Z = (w * k * u**2).sum() * np.outer(g, g) + (w * k * s2 * (1 - u)).sum() * V
        y = y + (spread @ (A @ Z @ A.T).ravel()).reshape(d, d) / delta
    return np.array(covariances), total, y


def central_differences(function, x, step=1e-6):
    """Return the derivatives of a function, with a row for each entry of x."""
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    )


def z_scores(samples, expected):
    """Return how many standard errors the mean of independent samples is from `expected`."""
    samples = np.asarray(samples)
    return (
        np.abs(samples.mean(axis=0) - expected) / samples.std(axis=0, ddof=1) * len(samples) ** 0.5
    )


def assert_close(actual, expected, tolerance=1e-10):
    """Compare relative to the largest entry."""
    assert np.shape(actual) == np.shape(expected)
    assert np.abs(np.subtract(actual, expected)).max() <= tolerance * np.abs(expected).max()
