"""`fastmucogarch forecast`: fit or load a model, filter the data, and look ahead."""

import sys
from pathlib import Path
from typing import Any

from .._api.result import FitResult
from .._core.arguments import whole
from .._core.figures import require_matplotlib, save
from .._core.files import to_json, write_text
from .._core.html import write_csv
from .._core.returns import show_time
from .._engine.estimators.fit import explosion
from .._market.fit import forecast_warnings, told, with_multipliers
from .._market.prices.findings import describe
from .._market.prices.prices import Prices
from .._market.risk.forecast import Forecast
from .._market.risk.risk import Risk
from .._version import __version__
from .inputs import (
    ADJUSTMENT,
    ESTIMATION,
    NOISE,
    Arguments,
    Source,
    fit_data,
    given,
    portfolio_options,
    read_data,
    read_model_or_fit,
    refuse,
    warn,
)

_USUAL_PATHS = 100_000  # The default of `Forecast.risk`.
_FEWEST_PATHS = 10_000  # Leaves 100 paths in a 1% tail.
_PATH_WORK = 5e7  # Paths times steps times assets, which takes about a twentieth of a second.


def forecast(arguments: Arguments) -> None:
    """Print, save and plot the forecast and the risk."""
    horizon, out = whole("horizon", arguments["horizon"]), Path(arguments.get("out", "a.json"))
    if out.suffix.lower() not in (".json", ".csv"):
        raise ValueError(f"--out is {out}; end the name with .json or .csv.")
    if "plot" in arguments or "risk_plot" in arguments:
        require_matplotlib()
    portfolio_options(arguments)  # A faulty file of positions should not cost the wait for a fit.
    if "model" in arguments:
        refuse(arguments, (*ESTIMATION, *NOISE, *ADJUSTMENT), "with --model")
    start = _by_saved_model if "model" in arguments else _by_new_fit
    if "state" not in arguments:
        refuse(arguments, ("refit",), "without --state")
        _report(arguments, start(arguments), horizon, out)
        return
    from .nightly import kept_filter

    with kept_filter(arguments, start) as source:
        _report(arguments, source, horizon, out)


def _report(arguments: Arguments, source: Source, horizon: int, out: Path) -> None:
    filtered = source.filtered
    span = given(arguments, "until") or {"horizon": horizon}
    holidays = arguments.get("holidays")
    ahead = filtered.forecast(**span, holidays=holidays)
    risk = _risk(arguments, ahead, tuple(source.data.columns))
    if "json" in arguments:
        sys.stdout.write(to_json(forecast_document(ahead, risk)))
    else:
        _print(source, ahead, risk)
    if "out" in arguments and out.suffix.lower() == ".csv":
        write_csv(ahead.to_frame(), out)
    elif "out" in arguments:
        write_text(out, to_json(forecast_document(ahead, risk)))
    if "plot" in arguments:
        last = max(500, 5 * ahead.horizon)
        save(filtered.plot(horizon=ahead.horizon, last=last, holidays=holidays), arguments["plot"])
    if "risk_plot" in arguments:
        save(risk.plot(), arguments["risk_plot"])


def _by_saved_model(arguments: Arguments, rows: Any = None) -> Source:
    name = arguments["model"]
    saved = read_model_or_fit(name)
    model, result = (saved.model, saved) if isinstance(saved, FitResult) else (saved, None)
    warn(explosion(model))
    to_prices = result is not None and result._estimate.adjustment is not None
    data, is_prices = _given_or_read(rows, arguments, as_prices=to_prices)
    if to_prices and not is_prices:
        raise ValueError(f"{name} is a fit to prices; pass files of dated prices, without --gaps.")
    if is_prices and not to_prices:
        raise ValueError(
            f"{name} is a model of returns, so it takes no --split, no --holidays and no state "
            "of prices. Leave out --model, to fit the prices."
        )
    if result is None:
        return Source(data, model.filter(data), f"the model {name}")
    fitted = told(result._estimate, data, **given(arguments, "splits", "holidays"))
    return Source(data, FitResult(fitted).filter(data), f"the model {name}")


def _by_new_fit(arguments: Arguments, rows: Any = None) -> Source:
    method = arguments.get("method", "components")
    needs_dates = bool(given(arguments, "until", "state"))
    data, is_prices = _given_or_read(rows, arguments, method == "components" or needs_dates)
    result = fit_data(with_multipliers(method, arguments), method, data, is_prices)
    warn(forecast_warnings(result._estimate))
    return Source(data, result.filter(), f"a fit by {method}", result._estimate)


def _given_or_read(rows: Any, arguments: Arguments, as_prices: bool) -> tuple[Any, bool]:
    return read_data(arguments, as_prices) if rows is None else (rows, isinstance(rows, Prices))


def _named_weights(weights: Any, columns: tuple[str, ...], assets: tuple[str, ...]) -> Any:
    """--weights follows the files' columns, whose order and case need not be a saved model's."""
    spelled = {name.casefold(): name for name in assets} | {name: name for name in assets}
    named = [spelled.get(name) or spelled.get(name.casefold()) for name in columns]
    held = [name for name in named if name is not None]
    if weights is None or not len(weights) == len(held) == len(assets):
        return weights
    return dict(zip(held, weights, strict=True))


def _risk(arguments: Arguments, forecast: Forecast, columns: tuple[str, ...]) -> Risk:
    options = {**portfolio_options(arguments), **given(arguments, "n_paths", "seed", "n_jobs")}
    if len(forecast.names) > 5:  # Many assets get fewer paths.
        affordable = round(_PATH_WORK / (forecast.horizon * len(forecast.names)), -4)
        fewest = max(_FEWEST_PATHS, 20 / max(options.get("level", 0.01), 1e-9))
        options.setdefault("n_paths", int(min(_USUAL_PATHS, max(fewest, affordable))))
    options["weights"] = _named_weights(options.get("weights"), columns, forecast.names)
    return forecast.risk(**options)


def _print(source: Source, forecast: Forecast, risk: Risk) -> None:
    last, index = source.filtered._run.state.last, source.filtered.index
    count = "the" if source.is_kept else f"{len(index):,}"
    until = "" if last is None else f" up to {show_time(index[-1] if len(index) else last.time)}"
    print(f"Forecast from {count} returns{until}, with {source.words}.")
    if source.estimate is not None and source.estimate.adjustment is not None:
        facts = source.estimate.adjustment.facts()
        for label in filter(facts.__contains__, ("Calendar", "Seasonal", "Lead-lag")):
            print(f"{label}: {facts[label]}.")
    for sentence in describe(forecast._run.doubts):
        print(f"In doubt: {sentence}")
    print(
        "A period is the interval of one return. Returns from prices are log returns: 0.01 is 1%."
    )
    print(f"\n{risk}\n\n{forecast}")


def forecast_document(forecast: Forecast, risk: Risk) -> dict[str, Any]:
    """Return what `fastmucogarch forecast --json` prints."""
    return {
        "format": "fastmucogarch forecast",
        "format_version": 2 if risk._in_money else 1,  # A reader of 1 would take money for returns.
        "package_version": __version__,
        "assets": forecast.names,
        "horizon": forecast.horizon,
        "times": None if forecast.index is None else [time.isoformat() for time in forecast.index],
        "covariance": forecast.covariance,
        "total_covariance": forecast.total_covariance,
        "risk": risk._document(),
        "doubts": [
            {"asset": x.asset, "time": x.start.isoformat(), "kind": x.kind, "action": x.action}
            for x in forecast._run.doubts
        ],
    }
