"""Looks at returns before a fit: refuses what cannot be fitted, and warns of what looks wrong."""

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._models.symmetric import positions, unpack
from .._statistics.accumulator import Totals
from .._statistics.sample import Sample

_ROWS_LOOKED_AT = 10_000


class UnusableReturns(ValueError):
    """These returns cannot be fitted, though others could be with the same options."""


def screen(sample: Sample | Totals, n_params: int) -> tuple[str, ...]:
    """Raise for unusable returns; return warnings about doubtful ones."""
    layout, mean = sample.layout, sample.means[0]
    if sample.rows <= n_params:
        raise ValueError(
            f"returns has {sample.nobs} rows, too few for {n_params} parameters and "
            f"lags={layout.lags}. Pass more than {n_params + layout.lags} rows; a useful fit "
            "takes thousands."
        )
    columns = [f"column {name!r}" for name in sample.names or range(layout.dim)]
    covariance, squares = unpack(mean[: layout.p]), np.diag(positions(layout.dim))
    second, fourth = np.diag(covariance), mean[layout.products[0, squares, squares]]
    for column, m2, m4 in zip(columns, second, fourth, strict=True):
        if m2 > 0 and not 1e-60 < m2 < 1e60:
            raise UnusableReturns(
                f"returns has a root mean square of {np.sqrt(m2):.3g} in {column}, whose eighth "
                "power is out of floating-point range. Multiply the returns by a constant."
            )
        if m4 - m2**2 <= 1e-12 * m4:
            raise UnusableReturns(
                f"returns is constant in {column}: every entry has size {np.sqrt(m2):.6g}. "
                "Leave that column out."
            )
    size = np.sqrt(second)
    values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
    if values[0] < 1e-12:
        involved = [
            c for c, weight in zip(columns, vectors[:, 0], strict=True) if abs(weight) > 1e-4
        ]
        raise UnusableReturns(
            f"returns has identical or collinear columns: {' and '.join(involved)}. "
            "Leave one of them out."
        )

    notes = []
    shares, persistence = sample.average / size, _autocorrelation(sample)
    for column, share, rho in zip(columns, shares, persistence, strict=True):
        if abs(share) > 0.9 or rho > 0.9:
            notes.append(
                f"The returns in {column} look like prices: they stay near one level or near "
                "their last value. Pass log returns, np.diff(np.log(prices), axis=0), or read "
                "the file with kind='prices'."
            )
        elif abs(share) > max(0.01, 4.5 / np.sqrt(sample.nobs)):
            notes.append(
                f"The returns in {column} have a clear mean, {share:.1%} of their root mean "
                "square, and the model's is zero. Subtract the mean before fitting."
            )
    return tuple(notes)


def _autocorrelation(sample: Sample | Totals) -> Floats:
    """Return each column's at lag 1, in the first rows; 0 where the returns are not at hand."""
    if sample.returns is None:
        return np.zeros(sample.layout.dim)
    head = np.ascontiguousarray(sample.returns.values[:_ROWS_LOOKED_AT].T)
    head = head - head.mean(axis=1, keepdims=True)
    return (head[:, 1:] * head[:, :-1]).sum(axis=1) / np.maximum((head**2).sum(axis=1), 1e-300)
