"""Backtests: how the forecasts would have done."""

from collections.abc import Mapping
from typing import Any, Unpack

from .._core.arguments import require_memory, true_or_false, whole
from .._core.messages import warn
from .._core.options import MethodOptions, checked_options, shows_options
from .._core.parallel import Seed, as_sequence, check_executor, thread_count
from .._core.returns import Returns
from .._market.backtest.benchmarks import checked_forecasts
from .._market.backtest.report import Backtest
from .._market.backtest.run import run_backtest
from .._market.backtest.schedule import BacktestConfig, as_history, schedule
from .._market.fit import with_multipliers
from .._market.risk.forecast import covariance_frame
from .._market.risk.portfolio import as_portfolio
from .._market.risk.scenarios import require_few_paths
from .._market.risk.tails import checked_level, checked_paths
from .lookup import method_named

_MOST_PATH_STEPS = 10**11  # Of all the periods: some twenty minutes on one core, for a few assets.


@shows_options(multipliers=True)
def backtest(
    data: Any,
    *,
    kind: str = "prices",
    window: int | None = None,
    start: Any = 0.5,
    refit_every: int = 250,
    horizon: int = 1,
    weights: Any = None,
    positions: Any = None,
    level: float = 0.01,
    mean: bool = False,
    compare: Any = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    n_paths: int = 20_000,
    seed: Seed = 0,
    method: str = "components",
    seasonal: bool | None = None,
    screen: str = "auto",
    lead_lag: bool = True,
    splits: Mapping[tuple[str, Any], float] | None = None,
    holidays: Any = None,
    **options: Unpack[MethodOptions],
) -> Backtest:
    """Refit a model as time passes, forecast from the past alone, and judge the forecasts.

    Each fit takes its calendar, means, seasonal factors and long-run covariance from its own
    window. A fit that fails is reported by a `ModelWarning`, and the last good model carries on.

    Parameters
    ----------
    data : DataFrame or array_like, shape (n, d)
        Prices as `fit_prices` takes them, or returns as `fit` does.
    kind : {"prices", "returns"}
        Returns are taken to have mean zero and no seasons.
    window : int, optional
        The number of rows in each fit. By default, all the earlier rows.
    start : float, int or time
        The first row that is forecast: a share of the rows, the number of a row, or a time.
    refit_every : int
        The number of rows from one fit to the next. The filter runs on between them.
    horizon : int
        The number of steps in a period. A period begins at every step.
    weights, positions : array_like, mapping or Series, optional
        The portfolio, as in `Forecast.risk`; equal weights by default. Each period starts with the
        same positions, and its gain and risk are then in money.
    level : float
        The probability of a loss beyond the value at risk.
    mean : bool
        Whether the risk includes each fit's drift.
    compare : optional
        Other covariance forecasts for the same periods, or a dict of them by name. Each is another
        `Backtest`, an array like `Backtest.covariance`, or a DataFrame indexed by (time, asset),
        where the time is the end of the period that is forecast.
    n_jobs : int, optional
        Threads, if there is no executor; all cores by default.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the fits. The numbers are the same wherever they are computed.
    progress : bool, optional
        Whether to show a bar on standard error; by default, if that is a terminal.
    n_paths : int
        The number of paths behind the risk over several steps. Times the horizon and the number of
        periods, it is at most 10¹¹.
    seed : int, SeedSequence or Generator
        Fixes those paths, and the simulations of indirect inference.
    method : {"components", "qml", "gmm", "indirect"}
    seasonal : bool, optional
        Whether to fit seasonal factors. By default, if the data are prices.
    screen : {"auto", "strict", "off"}
        As in `fit_prices`. A forecast knows only what the screen had found by its time. In the
        outcomes, a price that turns out to be wrong is missing. Of returns, findings are named and
        kept, and gross ones in dated returns are refused.
    lead_lag : bool
        As in `fit_prices`. Returns get no such mean.
    splits, holidays : optional
        As in `fit_prices`.
    multipliers : bool
        As in `fit`, but on by default. Only "components" has them.
    **options
        As in `fit`.

    Examples
    --------
    >>> returns = fm.presets.example1().simulate(1500, seed=0).returns
    >>> test = fm.backtest(returns, kind="returns", start=1000, progress=False)
    >>> list(test.table)
    ['portfolio_return', 'value_at_risk', 'expected_shortfall', 'loss']
    >>> len(test.table)
    500
    """
    chosen = with_multipliers(method, options)
    checked_options(method, chosen)
    check_executor(executor)
    threads = thread_count(n_jobs)
    history = as_history(data, kind, seasonal, screen, lead_lag, splits, holidays)
    config = BacktestConfig(
        history=history,
        method=method_named(method),
        options=chosen,
        window=None if window is None else whole("window", window),
        refit_every=whole("refit_every", refit_every),
        horizon=whole("horizon", horizon),
        portfolio=as_portfolio(weights, positions, history.names),
        level=checked_level(level),
        with_drift=true_or_false("mean", mean),
        n_paths=whole("n_paths", n_paths),
        seed=as_sequence(seed),
    )
    if not config.portfolio.amounts.any():
        given = "weights" if positions is None else "positions"
        raise ValueError(f"{given} are all zero, so the portfolio has no risk; hold some asset.")
    if isinstance(history.data, Returns):
        config.portfolio.require_fractions(history.data.values.std(axis=0))
    d = len(history.names)
    refits, late_start = schedule(config, start)
    count = len(history.index) - refits[0].start
    require_memory(3 * count * d * d, f"{count:,} forecasts of {d} assets", "Pass a later start")
    if config.horizon > 1:
        _require_affordable_paths(config, count, threads)
    compared = checked_forecasts(_plain(compare, config), history, refits[0].start, config.horizon)
    notes = [*history.data.notes, *late_start]
    result = run_backtest(
        config, refits, compared, notes, threads=threads, executor=executor, progress=progress
    )
    warn(result._warnings)
    return result


def _require_affordable_paths(config: BacktestConfig, periods: int, threads: int) -> None:
    paths, steps = checked_paths(config.n_paths, config.level), config.horizon
    require_few_paths(paths, steps)
    require_memory(threads * paths * steps, f"{paths:,} paths", "Lower n_paths")  # Their draws.
    if periods * paths * steps > _MOST_PATH_STEPS:
        raise ValueError(
            f"{periods:,} periods with {paths:,} paths of {steps:,} steps are too many: the limit "
            f"is {_MOST_PATH_STEPS:,} periods times paths times steps. Use at most "
            f"{_MOST_PATH_STEPS // (periods * steps):,} paths, or a later start."
        )


def _plain(compare: Any, config: BacktestConfig) -> Any:
    """Replace each `Backtest` by a frame of its forecasts."""
    if isinstance(compare, Mapping):
        return {name: _plain(each, config) for name, each in compare.items()}
    if not isinstance(compare, Backtest):
        return compare
    if compare._config.horizon != config.horizon:
        raise ValueError(
            f"compare holds a backtest with horizon={compare._config.horizon}, but this one has "
            f"{config.horizon}; give both the same."
        )
    return covariance_frame(compare.covariance, compare._index, compare._config.history.names)
