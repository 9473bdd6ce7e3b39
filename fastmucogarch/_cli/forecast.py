"""`fastmucogarch forecast`: fit or load a model, filter the returns, and look ahead."""

import sys
from typing import Any

from .._api.fit import fit_quietly
from .._estimators.table import convergence, explosion
from .._plotting.canvas import require_matplotlib, save
from .._runtime.arguments import whole
from .inputs import ESTIMATION, NOISE, Arguments, fit_options, given, read_files, read_model, refuse


def _named_weights(weights: Any, columns: tuple[str, ...], assets: tuple[str, ...]) -> Any:
    """--weights follows the files' columns, whose order need not be a saved model's."""
    if weights is None or len(weights) != len(assets) or not set(assets) <= set(columns):
        return weights
    return dict(zip((name for name in columns if name in assets), weights, strict=True))


def run(arguments: Arguments) -> None:
    horizon = whole("horizon", arguments["horizon"])
    if "plot" in arguments:
        require_matplotlib()
    returns = read_files(arguments)
    warnings: list[str] = []
    if "model" in arguments:
        refuse(arguments, (*ESTIMATION, *NOISE), "with --model")
        model, source = read_model(arguments["model"]), f"the model {arguments['model']}"
    else:
        method = arguments.get("method", "qml")
        result = fit_quietly(returns, method, fit_options(arguments), arguments.get("seed", 0))
        model, source = result.model, f"a fit by {result.method}"
        # The other warnings are about inference, which a forecast does not use.
        warnings = [*result._estimate.notes, *convergence(result._estimate)]
    for warning in warnings + explosion(model):
        print(f"warning: {warning}", file=sys.stderr)
    filtered = model.filter(returns)
    forecast = filtered.forecast(horizon)
    weights = _named_weights(arguments.get("weights"), tuple(returns.columns), forecast.names)
    risk = forecast.risk(weights, **given(arguments, "level", "n_paths", "seed", "n_jobs"))
    until = f" up to {returns.index[-1]}" if returns.index.dtype.kind == "M" else ""
    print(f"Forecast from {len(returns):,} returns{until}, with {source}.")
    print(
        "A period is the interval of one return. Returns from prices are log returns: 0.01 is 1%."
    )
    print(f"\n{forecast}\n\n{risk}")
    if "plot" in arguments:
        save(filtered.plot(horizon=horizon, last=max(500, 5 * horizon)), arguments["plot"])
