"""The commands' arguments. One that is not given stays unset, so the library's default holds."""

import argparse
from decimal import Decimal, InvalidOperation
from typing import Any

from .._version import __version__

PRESETS = ("example1", "example2", "sap_siemens")
_WEIGHTINGS = ("diagonal", "identity", "basic", "truncated", "hac")


def _whole(text: str) -> int:
    """Read a whole number, which may be written as 1e6 or 1_000_000."""
    try:
        number = Decimal(text)
        if number == number.to_integral_value() and number.adjusted() < 60:
            return int(number)
    except (InvalidOperation, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _scale(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def _model(add: Any) -> None:
    what = f"{', '.join(PRESETS)}, or a JSON file of a model or a fit (default: example1)"
    add("model", nargs="?", metavar="MODEL", help=what)
    add("--delta", type=float, help="the sampling step (default: the model's)")


def _scheme(add: Any) -> None:
    add("--scheme", choices=("exact", "euler"), help="for the Brownian part (default: exact)")
    add("--substeps", type=_whole, help="Euler steps for each return (default: 10)")


def _running(add: Any, seed: str) -> None:
    add("--seed", type=_whole, help=f"fixes the random numbers (default: {seed})")
    add("--n-jobs", type=int, help="threads (default: all cores)")
    add("--quiet", action="store_true", default=False, help="show no progress bar")


def _files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="prices or returns")
    add = parser.add_argument_group("reading").add_argument
    add("--columns", nargs="+", metavar="NAME", help="the columns or symbols to take")
    add("--kind", choices=("auto", "prices", "returns"), help="what the files hold (default: auto)")
    add("--gaps", choices=("drop", "keep"), help="returns that span a gap (default: drop)")
    add("--dayfirst", action="store_true", help="03/04/2024 is 3 April")
    add("--monthfirst", dest="dayfirst", action="store_false", help="03/04/2024 is 4 March")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="of text files, such as cp1250")


def _estimator(parser: argparse.ArgumentParser, method: str) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=("gmm", "qml", "indirect"), help=f"default: {method}")
    add("--delta", type=float, help="the sampling step (default: 0.1)")
    add("--structure", choices=("symmetric", "full", "diagonal"), help="default: symmetric")
    add("--start", metavar="MODEL", help="a preset or a model file to start from")
    add("--lags", type=_whole, help="gmm: the last lag (default: 10)")
    add("--weighting", choices=_WEIGHTINGS, help="gmm (default: diagonal)")
    add("--scale", type=_scale, help="gmm: multiplies the returns (default: auto)")
    add("--kernel", help="gmm: bartlett (default), parzen, quadratic_spectral or truncated")
    add("--bandwidth", type=_whole, help="gmm (default: from the data)")
    switch = argparse.BooleanOptionalAction
    add("--estimate-noise", action=switch, help="qml (default: yes, unless the noise is given)")
    add("--calibrate", action=switch, help="qml: fit for forecasts (default: as the last)")
    add("--simulations", type=_whole, help="indirect: paths as long as the data (default: 25)")
    add = parser.add_argument_group("noise").add_argument
    add("--rate", type=float, help="jumps per unit of time (default: 4)")
    add("--jump-var", type=float, help="the variance of a jump (default: 0.25)")
    add("--sigma-w", type=float, help="the Brownian variance per unit of time (default: 1)")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = argparse.ArgumentParser(
        prog="fastmucogarch",
        description="Simulate, fit and forecast the multivariate COGARCH(1,1) process.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # No abbreviations: a later option would break the scripts that rely on one.
        return commands.add_parser(
            name,
            help=text,
            description=text,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )

    add: Any = command("demo", "simulate the paper's Example 1 and fit it").add_argument
    add(
        "-n",
        "--n",
        type=_whole,
        default=10**6,
        help="returns; any number fits in memory (default: 1e6)",
    )
    _running(add, "0")

    add = command("simulate", "write simulated returns").add_argument
    _model(add)
    add("-n", "--n", type=_whole, required=True, help="the number of returns, such as 1e6")
    add("-o", "--out", metavar="FILE", help="a .csv or .npy file (default: CSV on standard output)")
    _scheme(add)
    _running(add, "new ones")

    fit = command("fit", "estimate the model from files")
    _files(fit)
    _estimator(fit, "gmm")
    add = fit.add_argument
    add("--json", action="store_true", help="print the saved-result format")
    add("-o", "--out", metavar="FILE", help="save the result too")
    add(
        "--stream",
        action="store_true",
        help="read one .npy file in chunks (default above 1e7 rows)",
    )
    _running(add, "0")

    _model(command("check", "check the paper's assumptions for a model").add_argument)

    forecast = command("forecast", "forecast covariances and a portfolio's risk from files")
    _files(forecast)
    _estimator(forecast, "qml")
    add = forecast.add_argument
    add("--model", metavar="MODEL", help="a saved fit or another model, in place of a new fit")
    add("--horizon", type=_whole, default=1, help="periods ahead (default: 1)")
    add("--weights", type=float, nargs="+", help="one for each asset (default: equal)")
    add("--level", type=float, help="the probability of the tail (default: 0.01)")
    add("--n-paths", type=_whole, help="simulated paths for the risk (default: 1e5)")
    add("--plot", metavar="FILE", help="save a picture, such as forecast.png")
    _running(add, "0")

    add = command("study", "run a Monte Carlo study").add_argument
    _model(add)
    add("--paper", action="store_true", help="the paper's study, into --out (default: paper-study)")
    add("--sizes", type=_whole, nargs="+", metavar="N", help="default: 1e3 1e4 1e5")
    add("--lags", type=_whole, nargs="+", metavar="R", help="default: 10; 2 5 10 with --paper")
    add("--estimators", nargs="+", choices=("gmm", "qml", "indirect", *_WEIGHTINGS), metavar="NAME",
        help="gmm (default), qml, indirect, or a weighting of gmm")  # fmt: skip
    add("--replications", type=_whole, help="default: 500")
    add("--start", choices=("blind", "truth"), help="where each fit starts (default: blind)")
    add("-o", "--out", metavar="FOLDER", help="for results and a report; the same command resumes")
    add("--no-plots", action="store_true", help="leave the figures out of the report")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    _scheme(add)
    _running(add, "new ones; 0 with --paper")
    return parser
