"""The commands' arguments.

An option that is not given stays unset, so that the library's default holds. Nothing here imports
the library, so that --help answers at once.
"""

import argparse
import re
import sys
from decimal import Decimal, InvalidOperation
from typing import Any

from .._version import __version__

PRESETS = ("example1", "example2", "sap_siemens")
_METHODS = ("gmm", "qml", "indirect", "components")
_WEIGHTINGS = ("diagonal", "identity", "basic", "truncated", "hac")
_SWITCH = argparse.BooleanOptionalAction
_NEGATIVE = re.compile(r"-(?:\.?\d[\d_.]*(?:e[-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE)
# The options that the library's messages advise. Space must precede one, so a path stays as it is.
_KEYWORD = re.compile(
    r"(?<=\s)(method|weighting|structure|kind|lags|components|start|estimate_noise|calibrate"
    r"|seasonal|screen)=('\w+'|True|False|\d+)(?=[.,:;]?(?:\s|$))"
)
_NOT_THE_TRUE_NOISE = "do not give the fit the true noise"


class Parser(argparse.ArgumentParser):
    """A parser for which every negative number is a value. The standard one knows no -1e6."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Put a space before each negative number: `float` skips it, and no option has one."""
        words = sys.argv[1:] if args is None else args
        shielded = [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in words]
        return super().parse_known_args(shielded, namespace)


class _AddSplit(argparse.Action):
    """Gathers the splits as the library takes them."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        asset, date, text = values
        new, _, old = text.partition(":")
        try:
            ratio = float(new) / float(old or 1)
        except (ValueError, ZeroDivisionError):
            raise argparse.ArgumentError(self, f"{text!r} is no ratio, such as 10 or 3:2") from None
        namespace.splits = {**getattr(namespace, "splits", {}), (asset, date): ratio}


def build_parser() -> Parser:
    """Return the parser of all commands."""
    parser = Parser(
        prog="fastmucogarch",
        description="Simulate, fit, forecast and backtest multivariate COGARCH processes.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    arguments_of = {
        "demo": ("simulate the paper's Example 1 and fit it", _demo),
        "simulate": ("write simulated returns", _simulate),
        "fit": ("estimate a model from files", _fit),
        "check": ("check the paper's assumptions for a model", _add_model),
        "forecast": ("forecast covariances and a portfolio's risk from files", _forecast),
        "backtest": (
            "judge past forecasts of covariances and risk against what happened",
            _backtest,
        ),
        "study": ("run a Monte Carlo study", _study),
    }
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (text, add_arguments) in arguments_of.items():
        command = commands.add_parser(
            name,
            help=text,
            description=text,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,  # A later option would break the scripts that rely on one.
        )
        add_arguments(command)
    return parser


# The arguments of each command.


def _demo(parser: Parser) -> None:
    size = "returns; any number fits in memory (default: 1e6)"
    parser.add_argument("-n", "--n", type=_whole, default=10**6, help=size)
    parser.add_argument("--estimate-noise", action="store_true", help=_NOT_THE_TRUE_NOISE)
    _add_running(parser, seed="0")
    _add_scheduler(parser)


def _simulate(parser: Parser) -> None:
    add = parser.add_argument
    _add_model(parser)
    add("-n", "--n", type=_whole, required=True, help="the number of returns, such as 1e6")
    add("-o", "--out", metavar="FILE", help="a .csv or .npy file (default: CSV on standard output)")
    _add_scheme(parser)
    _add_running(parser, seed="new ones")


def _fit(parser: Parser) -> None:
    add = parser.add_argument
    _add_files(parser)
    _add_estimation(parser, method="gmm")
    add("--json", action="store_true", help="print the saved-result format")
    add("-o", "--out", metavar="FILE", help="save the result too")
    add("--stream", action="store_true", help="read a .npy file in chunks (default above 1e7 rows)")
    _add_running(parser, seed="0")


def _forecast(parser: Parser) -> None:
    add = parser.add_argument
    _add_files(parser)
    _add_estimation(parser, method="components")
    add("--model", metavar="MODEL", help="a saved fit or another model, in place of a new fit")
    add("--state", metavar="FILE",
        help="go on from the filter in this file, and save it again; fits if the file is not "
        "there yet")  # fmt: skip
    add("--refit", action="store_true",
        help="fit the state's prices and the files again, with the files' assets")  # fmt: skip
    span = parser.add_mutually_exclusive_group().add_argument
    span("--horizon", type=_whole, default=1, help="periods ahead (default: 1)")
    span("--until", metavar="TIME", help='forecast up to this time, such as "2026-03-13 16:00"')
    _add_portfolio(parser)
    add(
        "--n-paths",
        type=_whole,
        help="simulated paths for the risk (default: 1e5; fewer for many assets)",
    )
    add("--json", action="store_true", help="print all covariances and the risk as JSON")
    add("-o", "--out", metavar="FILE", help="save that as .json, or the covariances as .csv")
    add("--plot", metavar="FILE", help="save a picture, such as forecast.png")
    add("--risk-plot", metavar="FILE", help="save a picture of each asset's part in the risk")
    _add_running(parser, seed="0")


def _backtest(parser: Parser) -> None:
    add = parser.add_argument
    _add_files(parser)
    _add_estimation(parser, method="components", with_start=False)
    add("--start", help="the first forecast: a share of the rows, a row or a time (default: 0.5)")
    add("--window", type=_whole, metavar="N", help="fit the last N rows (default: all so far)")
    add("--refit-every", type=_whole, metavar="N", help="rows between fits (default: 250)")
    add("--horizon", type=_whole, help="steps in each forecast (default: 1)")
    add("--n-paths", type=_whole, help="paths for a risk that needs simulation (default: 2e4)")
    _add_portfolio(parser)
    _add_report(parser, folder="for CSV files and a page, report.html")
    _add_running(parser, seed="0")


def _study(parser: Parser) -> None:
    add = parser.add_argument
    _add_model(parser)
    add("--paper", action="store_true", help="the paper's study, into --out (default: paper-study)")
    add("--sizes", type=_whole, nargs="+", metavar="N", help="default: 1e3 1e4 1e5")
    add("--lags", type=_whole, nargs="+", metavar="R", help="default: 10; 2 5 10 with --paper")
    add("--estimators", nargs="+", choices=(*_METHODS, *_WEIGHTINGS), metavar="NAME",
        help="gmm, qml, indirect, components, or a weighting of gmm (default: gmm; components for "
        "that model)")  # fmt: skip
    add("--estimate-noise", action="store_true", help=_NOT_THE_TRUE_NOISE)
    add("--replications", type=_whole, help="default: 500")
    add("--start", choices=("blind", "truth"), help="where each fit starts (default: blind)")
    _add_report(parser, folder="for results and a report; the same command resumes")
    _add_scheme(parser)
    _add_running(parser, seed="new ones; 0 with --paper")


# Groups of options that several commands share.


def _add_model(parser: Parser) -> None:
    add = parser.add_argument
    what = f"{', '.join(PRESETS)}, or a JSON file of a model or a fit (default: example1)"
    add("model", nargs="?", metavar="MODEL", help=what)
    add("--delta", type=float, help="the sampling step (default: the model's)")


def _add_scheme(parser: Parser) -> None:
    add = parser.add_argument
    add("--scheme", choices=("exact", "euler"), help="for the Brownian part (default: exact)")
    add("--substeps", type=_whole, help="Euler steps for each return (default: 10)")


def _add_running(parser: Parser, seed: str) -> None:
    add = parser.add_argument
    add("--seed", type=_whole, help=f"fixes the random numbers (default: {seed})")
    add("--n-jobs", type=int, help="threads (default: all cores)")
    add("--quiet", action="store_true", default=False, help="show no progress bar")


def _add_report(parser: Parser, folder: str) -> None:
    add = parser.add_argument
    add("-o", "--out", metavar="FOLDER", help=folder)
    add("--no-plots", action="store_true", help="leave the figures out of the report")
    _add_scheduler(parser)


def _add_scheduler(parser: Parser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _add_files(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="prices or returns")
    add = parser.add_argument_group("reading").add_argument
    add("--columns", nargs="+", metavar="NAME", help="the columns or symbols to take")
    add("--kind", choices=("auto", "prices", "returns"), help="what the files hold (default: auto)")
    add("--every", metavar="INTERVAL", help="take the last price in each interval, such as 1min")
    add("--gaps", choices=("drop", "keep"),
        help="join the files on their common times, and drop or keep the returns that span a gap "
        "(default for the paper's model: drop)")  # fmt: skip
    add("--dayfirst", action="store_true", help="03/04/2024 is 3 April")
    add("--monthfirst", dest="dayfirst", action="store_false", help="03/04/2024 is 4 March")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="of text files, such as cp1250")
    add("--sheet", metavar="NAME", help="of a workbook (default: the first with a table)")


def _add_estimation(parser: Parser, method: str, *, with_start: bool = True) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=_METHODS, help=f"default: {method}")
    add("--seasonal", action=_SWITCH,
        help="give each time of day, the night and the weekend a variance of its own; needs dated "
        "prices (default: yes for the component model, no for the paper's)")  # fmt: skip
    add("--screen", choices=("auto", "strict", "off"),
        help="set aside stale prices, spikes and splits; strict takes every doubtful move for a "
        "split (default: auto)")  # fmt: skip
    add("--split", dest="splits", nargs=3, action=_AddSplit, metavar=("ASSET", "DATE", "RATIO"),
        help="from this date an old share is RATIO new ones, such as 10 or 3:2; 1 says that the "
        "move was real. May be repeated.")  # fmt: skip
    add("--holidays", nargs="+", metavar="DATE",
        help="dates with no trading, or an exchange's code such as XNYS")  # fmt: skip
    add("--lead-lag", action=_SWITCH,
        help="let an asset's mean follow the step before, for markets that close at different "
        "hours; needs dated prices (default: yes, where those are fitted)")  # fmt: skip
    add("--delta", type=float, help="the sampling step (default: 0.1)")
    if with_start:
        add("--start", metavar="MODEL", help="a preset or a model file to start from")
    add("--estimate-noise", action=_SWITCH,
        help="its rate and Brownian share (default: yes, unless the noise is given)")  # fmt: skip
    add("--inference", choices=("auto", "always"),
        help="'always' gives intervals even where they fail (default: auto)")  # fmt: skip
    add("--max-iterations", type=_whole, metavar="N", help="in each stage of the search")
    add("--tolerance", type=float, help="end the search when it expects to gain less")

    add = parser.add_argument_group("the component model").add_argument
    add("--components", type=_whole, metavar="K", help="how many, from 1 to 4 (default: 2)")
    add("--leverage", action=_SWITCH, help="let falls count for more than rises (default: yes)")
    add("--multipliers", action=_SWITCH,
        help="give each asset's variance, and the market's, a multiplier of its own (default: yes "
        "for forecast and backtest, no for fit)")  # fmt: skip

    add = parser.add_argument_group("the paper's model").add_argument
    add(
        "--structure",
        choices=("symmetric", "full", "diagonal", "scalar"),
        help="default: symmetric",
    )
    add("--lags", type=_whole, help="gmm: the last lag (default: 10)")
    add("--weighting", choices=_WEIGHTINGS, help="gmm (default: diagonal)")
    add("--scale", type=_scale, help="gmm: multiplies the returns (default: auto)")
    add("--kernel",
        help="gmm: bartlett, parzen, quadratic_spectral, truncated or batch (default: batch for "
        "long samples, else bartlett)")  # fmt: skip
    add("--bandwidth", type=_whole, help="gmm (default: from the data)")
    add("--calibrate", action=_SWITCH,
        help="qml: shrink A and B for better forecasts (default: yes, if the noise is "
        "estimated)")  # fmt: skip
    add("--simulations", type=_whole, help="indirect: paths as long as the data (default: 25)")
    _add_noise(parser)


def _add_noise(parser: Parser) -> None:
    group = parser.add_argument_group(
        "noise", "Compound Poisson, or variance gamma if --sigma-l and --rho-l are given."
    )
    add = group.add_argument
    add("--rate", type=float, help="compound Poisson: jumps per unit of time (default: 4)")
    add("--jump-var", type=float, help="compound Poisson: the variance of a jump (default: 0.25)")
    add("--sigma-l", type=float, help="variance gamma: the mean of its clock per unit of time")
    add("--rho-l", type=float, help="variance gamma: the variance of its clock per unit of time")
    add("--sigma-w", type=float,
        help="the Brownian variance per unit of time (default: 1; 0 for variance "
        "gamma)")  # fmt: skip


def _add_portfolio(parser: Parser) -> None:
    add = parser.add_argument
    held = parser.add_mutually_exclusive_group().add_argument
    held("--weights", type=float, nargs="+", help="one for each asset (default: equal)")
    held("--positions", metavar="FILE", help="a table of assets and amounts, for risk in money")
    add("--position-columns", nargs=2, metavar=("NAMES", "AMOUNTS"),
        help="the headings to read in the file of positions")  # fmt: skip
    add("--mean", action=_SWITCH, help="include the estimated drift in the risk (default: no)")
    add("--level", type=float, help="the probability of the tail (default: 0.01)")


def _whole(text: str) -> int:
    """Read a whole number, which may be written as 1e6 or 1_000_000."""
    try:
        number = Decimal(text)
        if number == number.to_integral_value() and number.adjusted() < 60:
            return int(number)
    except (InvalidOperation, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"{text.strip()!r} is not a whole number")


def _scale(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def flag(name: str) -> str:
    """Return an option as it is typed."""
    return "--split" if name == "splits" else f"--{name.replace('_', '-')}"


def with_flags(message: object) -> str:
    """Return a message of the library, with options such as method='qml' as they are typed."""

    def typed(match: re.Match[str]) -> str:
        name, value = match[1], match[2].strip("'")
        if value in ("True", "False"):
            return flag(name if value == "True" else f"no_{name}")
        return f"{flag(name)} {value}"

    return _KEYWORD.sub(typed, str(message))
