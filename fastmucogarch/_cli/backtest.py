"""`fastmucogarch backtest`: print the verdict on a model's forecasts, and write a report."""

import sys
import warnings
from contextlib import suppress

from .._api.backtest import backtest
from .._evaluation.backtest_report import report_folder
from .._runtime.messages import ModelWarning
from .inputs import Arguments, fit_options, given, is_seasonal, read_data
from .reports import cluster, wants_plots

_OPTIONS = ("window", "refit_every", "horizon", "weights", "level", "n_paths", "seed")


def _start(text: str) -> int | float | str:
    """Read --start as a row, a share or else a time."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def run(arguments: Arguments) -> None:
    options = given(arguments, *_OPTIONS)
    if "start" in arguments:
        options["start"] = _start(arguments.pop("start"))
    options.update(fit_options(arguments), method=arguments.get("method", "components"))
    plots = "out" in arguments and wants_plots(arguments)
    data, is_prices = read_data(arguments, as_prices=True)
    options["seasonal"] = is_prices and is_seasonal(arguments, options["method"])
    # Before the fits, so that a folder which cannot be written costs no wait.
    folder = report_folder(arguments["out"]) if "out" in arguments else None
    with cluster(arguments) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # The summary has them.
        test = backtest(
            data,
            kind="prices" if is_prices else "returns",
            executor=executor,
            progress=not arguments["quiet"],
            **options,
        )
    print(test.summary(), flush=True)
    if folder is not None:
        test.report(folder, plots=plots)
        print(f"The report is {folder / 'report.html'}", file=sys.stderr)
