"""The same work in NumPy and SciPy, vectorised wherever the mathematics allows."""

import numpy as np
from scipy.linalg import expm


def normals():
    """Draw as many normals as 10⁶ returns of two assets have entries."""
    return np.random.default_rng(0).standard_normal((10**6, 2))


def simulate(model, n):
    """The exact scheme for a symmetric B, in its eigenbasis. Only the recursion is a loop."""
    rng, noise, d = np.random.default_rng(0), model.noise, model.dim
    values, S = np.linalg.eigh(model.B)
    A, C, rates = S.T @ model.A @ S, S.T @ model.C @ S, values[:, None] + values
    count = rng.poisson(noise.rate * n * model.delta)
    times = np.sort(rng.uniform(0, n * model.delta, count))
    decays = np.exp(np.diff(times, prepend=0)[:, None, None] * rates)
    jumps, after = rng.normal(0, noise.jump_var**0.5, (count, d)), np.zeros((count + 1, d, d))
    for j in range(count):
        y = after[j] * decays[j]
        jumps[j] = np.linalg.cholesky(C + y) @ jumps[j]
        kick = A @ jumps[j]
        after[j + 1] = y + kick[:, None] * kick
    grid = model.delta * np.arange(n + 1)
    last = np.searchsorted(times, grid)
    on_grid = after[last] * np.exp((grid - np.append(0, times)[last])[:, None, None] * rates)
    kicks = np.vstack([np.zeros(d), jumps @ A.T])
    added = np.cumsum(kicks[:, :, None] * kicks[:, None, :], axis=0)[last]
    area = model.delta * C + np.diff(on_grid - added, axis=0) / rates
    brownian = np.linalg.cholesky(noise.sigma_w * area) @ rng.standard_normal((n, d, 1))
    moves = np.diff(np.vstack([np.zeros(d), jumps]).cumsum(axis=0)[last], axis=0)
    return (moves + brownian[:, :, 0]) @ S.T


def _squares(returns):
    i, j = np.triu_indices(returns.shape[1])
    return returns[:, i] * returns[:, j], i, j


def sample_moments(returns, lags):
    """Return the mean of x = vech(GG') and of its lagged products, one BLAS call a lag."""
    x, n = _squares(returns)[0], len(returns) - lags
    return np.ones(n) @ x[:n] / n, np.array([x[h : n + h].T @ x[:n] / n for h in range(lags + 1)])


def moment_rows(returns, lags):
    """Return the matrix of the D_t, which is what `arch` needs."""
    (x, i, j), n = _squares(returns), len(returns) - lags
    first, second = np.nonzero(j[:, None] <= i)
    lagged = [(x[h : n + h, :, None] * x[:n, None]).reshape(n, -1) for h in range(1, lags + 1)]
    return np.hstack([x[:n], x[:n, first] * x[:n, second], *lagged])


def arch_long_run(rows):
    """Return `arch`'s Σ̂ at bandwidth 10. It takes seconds to import, so only its users do."""
    from arch.covariance.kernel import Bartlett

    return Bartlett(rows, bandwidth=10).cov.long_run


def arch_garch(returns=None):
    """Return `arch`'s GARCH(1,1) model."""
    from arch import arch_model

    return arch_model(returns, mean="zero", rescale=False)


class DenseCriterion:
    """The identity-weighted criterion on Kronecker products, with the permutations made once."""

    def __init__(self, target, noise, delta, d, lags):
        self.target, self.noise, self.delta, self.lags = target, noise, delta, lags
        order, eye = np.arange(d**4).reshape(d, d, d, d), np.eye(d**4)
        self.pairings = sum(
            eye[order.transpose(axes).ravel()]
            for axes in ((0, 1, 2, 3), (0, 2, 1, 3), (2, 0, 1, 3))
        )

    def __call__(self, A, B, C):
        noise, delta, S, p = self.noise, self.delta, self.pairings, A.size
        sigma, jump, small, eye = (
            noise.sigma_l + noise.sigma_w,
            np.kron(A, A),
            np.eye(len(A)),
            np.eye(p),
        )
        decay = np.kron(B, small) + np.kron(small, B)
        drift, feed = decay + noise.sigma_l * jump, noise.rho_l * np.kron(jump, jump) @ S
        second = np.kron(drift, eye) + np.kron(eye, drift) + feed
        if max(np.linalg.eigvals(x).real.max() for x in (drift, second)) >= 0:
            return np.inf
        m = np.linalg.solve(drift, decay @ C.ravel())
        outer = np.outer(m, m)
        variance = np.linalg.solve(second, -feed @ outer.ravel())
        R = noise.rho_l * (S @ (variance + outer.ravel())).reshape(p, p)
        step, W = expm(drift * delta), sigma * variance.reshape(p, p) + jump @ R
        P1 = np.linalg.solve(drift, step - eye)
        level = (sigma * delta) ** 2 * outer
        D = level / 2 + sigma * np.linalg.solve(drift, P1 - delta * eye) @ W
        blocks, acov = (
            [sigma * delta * m, delta * R.ravel() + S @ (D + D.T).ravel()],
            sigma * P1 @ P1 @ W,
        )
        for _ in range(self.lags):
            blocks.append((acov + level).ravel())
            acov = step @ acov
        gap = np.concatenate(blocks) - self.target
        return gap @ gap
