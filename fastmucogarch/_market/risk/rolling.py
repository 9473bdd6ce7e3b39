"""What is known at each of many consecutive times, as a backtest needs them."""

from collections.abc import Iterator

import numpy as np

from ..prices.adjustment import Horizon
from .filter import FilterResult, in_blocks
from .forecast import covariances
from .origin import Origin
from .residuals import extended, windows


def origins(before: FilterResult, run: FilterResult, horizon: int) -> Iterator[Origin]:
    """Yield what is known before each whole period of a run that follows another."""
    process, returns, phi = run.process, run.returns, run.adjustment.lead_lag
    past = before.residuals
    assert past is not None
    each_window = windows(extended(past, in_blocks(process, run.segment)), len(past.rows))
    state, last, filtered = before.state, before.state.last, 0
    priced, lead_lag_means = returns.priced(), returns.lead_lag_means
    for i in range(len(priced) - horizon + 1):
        has_gaps = last is not None and last.ages.any()
        if i > filtered and (horizon > 1 or has_gaps):  # Nothing else reads the state.
            _, state = process.filter_steps(returns.rows(filtered, i), state)
            filtered = i
        scales = None if returns.scales is None else returns.scales[i : i + horizon]
        next_mean = None if lead_lag_means is None else lead_lag_means[i]
        ahead = Horizon(horizon, scales=scales, lead_lag=phi, next_mean=next_mean)
        # Over one step, the filter has predicted them already.
        coming = run.covariance[i : i + 1] if horizon == 1 else covariances(process, state, ahead)
        known = state._replace(last=last)
        yield Origin(process, run.adjustment, known, ahead, coming, next(each_window))

        if last is not None and len(last.logs):
            last = last._replace(ages=np.where(priced[i], 0, last.ages + 1))
            if next_mean is not None:
                accrued = np.where(priced[i], 0, last.accrued_mean + next_mean)
                last = last._replace(accrued_mean=accrued)
