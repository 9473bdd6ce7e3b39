"""The two strongest forecasters of covariances that we know of: a Barra-style recipe, and DCC-NL.

Each takes returns with mean zero, (n, d), and learns from the rows before `cut`. It then yields the
covariance of each later row, predicted from the rows before that one. To set one beside the model
in a backtest, pass `compare={"Barra": np.array(list(barra(returns, cut)))}` with `start=cut`.
"""

import numpy as np
from arch import arch_model
from scipy.linalg.lapack import dtrtrs
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit

#: Standardised returns are cut off here before they enter the correlations, and at 5 before they
#: enter the regime factor, so that one crash decides neither.
_CORRELATION_CAP, _REGIME_CAP = 4.0, 5.0
#: The recipe's settings, with the start and the bounds of the search. Half-lives are in steps and
#: searched as logarithms; weights are searched as log odds.
_SETTINGS = {
    "variance half-life": (4.0, 0, 7),
    "weight of the moving variance": (2.0, -6, 6),
    "regime half-life": (2.0, 0, 7),
    "weight of the regime": (1.0, -6, 6),
    "correlation half-life": (5.5, 2, 9),
    "weight of the one-factor correlations": (-1.0, -7, 5),
}
_WARM_UP = 250  # Rows that the tuning does not score, since the averages have only begun.


def barra(returns, cut):
    """The recipe of commercial risk models, after Menchero, Orr and Wang (2011).

    Variances are quick moving averages. A regime factor scales them all by how far they have lately
    been off. Correlations are slow moving averages, shrunk towards those of one factor. The six
    settings minimise the loss on the first rows, which few desks would take the trouble to do.
    """
    long_run = returns[:cut].var(axis=0)
    start, lower, upper = zip(*_SETTINGS.values(), strict=True)
    settings = minimize(
        _recipe_loss,
        start,
        args=(returns[:cut], long_run),
        method="SLSQP",
        bounds=list(zip(lower, upper, strict=True)),
        options={"ftol": 1e-6, "eps": 1e-6},
    ).x
    std_devs = _recipe_std_devs(returns, long_run, settings)
    capped = np.clip(returns / std_devs, -_CORRELATION_CAP, _CORRELATION_CAP)
    decay, shrinkage = _decay(settings[4]), expit(settings[5])
    products = decay**cut * np.eye(len(long_run)) + _decayed_products(capped[:cut], decay)
    for row, scale in zip(capped[cut:], std_devs[cut:], strict=True):
        yield _towards_one_factor(products, shrinkage) * np.outer(scale, scale)
        products = decay * products + np.outer(row, row)


def _decay(log_half_life):
    return 0.5 ** np.exp(-log_half_life)


def _recursion(news, weight, decay):
    """Return y with y[0] = 0 and y[t + 1] = decay y[t] + weight news[t]."""
    return lfilter([0, weight], [1, -decay], news, axis=0)


def _recipe_std_devs(returns, long_run, settings):
    """Return each row's predicted standard deviations, the regime factor included."""
    squares = returns**2
    decay, weight = _decay(settings[0]), expit(settings[1])
    variances = long_run + _recursion(squares - long_run, weight * (1 - decay), decay)
    bias = np.minimum(squares / variances, _REGIME_CAP**2).mean(axis=1)
    decay, weight = _decay(settings[2]), expit(settings[3])
    regime = 1 + _recursion(bias - 1, weight * (1 - decay), decay)
    return np.sqrt(variances * regime[:, None])


def _decayed_products(rows, decay):
    """Return the sum of the outer products of (..., m, d) rows, the last with weight 1."""
    weights = decay ** np.arange(rows.shape[-2] - 1, -1, -1)
    return (rows.swapaxes(-1, -2) * weights) @ rows


def _unit_diagonal(matrices):
    scale = np.einsum("...ii->...i", matrices) ** -0.5
    return matrices * scale[..., :, None] * scale[..., None, :]


def _towards_one_factor(products, shrinkage):
    """Return the correlations, mixed with those that the assets' sum alone would cause."""
    correlations = _unit_diagonal(products)
    with_sum = correlations.sum(axis=-1)
    loadings = with_sum * np.sqrt(shrinkage / with_sum.sum(axis=-1, keepdims=True))
    correlations *= 1 - shrinkage
    correlations += loadings[..., :, None] * loadings[..., None, :]
    np.einsum("...ii->...i", correlations)[...] = 1
    return correlations


def _recipe_loss(settings, returns, long_run):
    """Return the loss per asset. To save time, each correlation matrix serves a span of rows."""
    n, d = returns.shape
    span = 5 + d // 4
    spans = n // span
    std_devs = _recipe_std_devs(returns[: spans * span], long_run, settings)
    standardised = (returns[: spans * span] / std_devs).reshape(spans, span, d)

    # The products before each span. Those of the last span are never needed.
    decay = _decay(settings[4])
    capped = np.clip(standardised[:-1], -_CORRELATION_CAP, _CORRELATION_CAP)
    products = np.concatenate([np.eye(d)[None], _decayed_products(capped, decay)])
    for k in range(1, spans):
        products[k] += decay**span * products[k - 1]

    first = min(_WARM_UP, n // 3) // span
    roots = np.linalg.cholesky(_towards_one_factor(products[first:], expit(settings[5])))
    scored = zip(roots, standardised[first:], strict=True)
    # The transposes are in Fortran's order, which LAPACK takes without a copy.
    whitened = np.array([dtrtrs(root.T, rows.T, trans=1)[0] for root, rows in scored])
    log_scale = np.log(np.einsum("kii->ki", roots)).mean() + np.log(std_devs[first * span :]).mean()
    return 2 * log_scale + np.mean(whitened**2)


def dcc_nl(returns, cut):
    """DCC-NL (Engle, Ledoit and Wolf, 2019), over GJR variances with Student's t errors.

    The correlations revert to a target with nonlinear shrinkage. Their two weights maximise the
    composite likelihood of the pairs of neighbouring columns.
    """
    std_devs = np.column_stack([_gjr_std_devs(column, cut) for column in returns.T])
    residuals = returns / std_devs
    target = _unit_diagonal(nonlinear_shrinkage(residuals[:cut]))
    news_weight, decay = _dcc_weights(residuals[:cut], target)
    constant = (1 - news_weight - decay) * target
    past = _decayed_products(residuals[:cut], decay)
    state = constant * (1 - decay**cut) / (1 - decay) + decay**cut * target + news_weight * past
    for row, scale in zip(residuals[cut:], std_devs[cut:], strict=True):
        yield _unit_diagonal(state) * np.outer(scale, scale)
        state = constant + decay * state + news_weight * np.outer(row, row)


def _gjr_std_devs(returns, cut):
    unit = returns[:cut].std()
    x = returns / unit
    model = arch_model(x[:cut], mean="Zero", p=1, o=1, q=1, dist="t", rescale=False)
    omega, alpha, gamma, beta, _ = model.fit(disp="off", show_warning=False).params
    news = omega + np.where(x < 0, alpha + gamma, alpha) * x**2
    from_start = beta ** np.arange(len(x))  # The first variance is the sample's, 1.
    return unit * np.sqrt(from_start + _recursion(news, 1, beta))


def _dcc_weights(residuals, target):
    """Return the weight of the latest outer product, and that of the previous state."""
    squares, products = residuals**2, residuals[:, :-1] * residuals[:, 1:]
    pair_squares, pair_target = squares[:, :-1] + squares[:, 1:], np.diagonal(target, 1)

    def weights(log_odds):
        share, decay = expit(log_odds)
        return share * (1 - decay), decay

    def loss(log_odds):
        variances = 1 + _recursion(squares - 1, *weights(log_odds))
        covariances = pair_target + _recursion(products - pair_target, *weights(log_odds))
        rho = covariances / np.sqrt(variances[:, :-1] * variances[:, 1:])
        determinant = 1 - rho**2
        return np.mean(np.log(determinant) + (pair_squares - 2 * rho * products) / determinant)

    # The start is near the usual daily estimates: 0.02 for the news, and 0.97 for the state.
    return weights(minimize(loss, [0.5, 3.5], method="Nelder-Mead").x)


def nonlinear_shrinkage(rows):
    """Return the covariance with Ledoit and Wolf's (2020) analytical eigenvalues, for n > d.

    The formula takes the eigenvalues' density, so with ten or fewer they stay as they are.
    """
    n, d = rows.shape
    sample = rows.T @ rows / n
    if d <= 10:
        return sample
    eigenvalues, vectors = np.linalg.eigh(sample)
    # Epanechnikov's kernel, of variance 1, about each eigenvalue, and its Hilbert transform.
    bandwidths, reach = eigenvalues / np.cbrt(n), np.sqrt(5)
    u = np.subtract.outer(eigenvalues, eigenvalues) / bandwidths
    parabola = 0.75 / reach * (1 - u**2 / 5)
    kernel = np.maximum(parabola, 0)
    transform = (parabola * np.log(np.abs((reach - u) / (reach + u))) - 0.3 * u) / np.pi
    # Both in one complex number: the Stieltjes transform of the eigenvalues' law.
    stieltjes = np.pi * np.mean((transform + 1j * kernel) / bandwidths, axis=1)
    shrunk = eigenvalues / np.abs(1 - d / n - d / n * eigenvalues * stieltjes) ** 2
    return (vectors * shrunk) @ vectors.T
