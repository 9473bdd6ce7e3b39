"""The commands and their arguments. Each command runs the module of its name.

Nothing here imports the library, so that --help answers at once.
"""

import argparse

from .._version import __version__
from . import options
from .options import Parser, whole


def _demo(parser: Parser) -> None:
    size = "returns; any number fits in memory (default: 1e6)"
    parser.add_argument("-n", "--n", type=whole, default=10**6, help=size)
    options.add_running(parser, seed="0")


def _simulate(parser: Parser) -> None:
    add = parser.add_argument
    options.add_model(parser)
    add("-n", "--n", type=whole, required=True, help="the number of returns, such as 1e6")
    add("-o", "--out", metavar="FILE", help="a .csv or .npy file (default: CSV on standard output)")
    options.add_scheme(parser)
    options.add_running(parser, seed="new ones")


def _fit(parser: Parser) -> None:
    add = parser.add_argument
    options.add_files(parser)
    options.add_estimation(parser, method="gmm")
    add("--json", action="store_true", help="print the saved-result format")
    add("-o", "--out", metavar="FILE", help="save the result too")
    add("--stream", action="store_true", help="read a .npy file in chunks (default above 1e7 rows)")
    options.add_running(parser, seed="0")


def _forecast(parser: Parser) -> None:
    add = parser.add_argument
    options.add_files(parser)
    options.add_estimation(parser, method="components; qml with an option of the paper's model")
    add("--model", metavar="MODEL", help="a saved fit or another model, in place of a new fit")
    span = parser.add_mutually_exclusive_group().add_argument
    span("--horizon", type=whole, default=1, help="periods ahead (default: 1)")
    span("--until", metavar="TIME", help='forecast up to this time, such as "2026-03-13 16:00"')
    options.add_portfolio(parser)
    add(
        "--n-paths",
        type=whole,
        help="simulated paths for the risk (default: 1e5; fewer for many assets)",
    )
    add("--json", action="store_true", help="print all covariances and the risk as JSON")
    add("-o", "--out", metavar="FILE", help="save that as .json, or the covariances as .csv")
    add("--plot", metavar="FILE", help="save a picture, such as forecast.png")
    options.add_running(parser, seed="0")


def _backtest(parser: Parser) -> None:
    add = parser.add_argument
    options.add_files(parser)
    options.add_estimation(parser, method="components", with_start=False)
    add("--start", help="the first forecast: a share of the rows, a row or a time (default: 0.5)")
    add("--window", type=whole, metavar="N", help="fit the last N rows (default: all so far)")
    add("--refit-every", type=whole, metavar="N", help="rows between fits (default: 250)")
    add("--horizon", type=whole, help="steps in each forecast (default: 1)")
    add("--n-paths", type=whole, help="paths for a risk that needs simulation (default: 2e4)")
    options.add_portfolio(parser)
    options.add_report(parser, folder="for CSV files and a page, report.html")
    options.add_running(parser, seed="0")


def _study(parser: Parser) -> None:
    add = parser.add_argument
    options.add_model(parser)
    add("--paper", action="store_true", help="the paper's study, into --out (default: paper-study)")
    add("--sizes", type=whole, nargs="+", metavar="N", help="default: 1e3 1e4 1e5")
    add("--lags", type=whole, nargs="+", metavar="R", help="default: 10; 2 5 10 with --paper")
    add("--estimators", nargs="+", choices=(*options.METHODS, *options.WEIGHTINGS), metavar="NAME",
        help="gmm, qml, indirect, components, or a weighting of gmm (default: gmm; components for "
        "that model)")  # fmt: skip
    add("--replications", type=whole, help="default: 500")
    add("--start", choices=("blind", "truth"), help="where each fit starts (default: blind)")
    options.add_report(parser, folder="for results and a report; the same command resumes")
    options.add_scheme(parser)
    options.add_running(parser, seed="new ones; 0 with --paper")


_COMMANDS = {
    "demo": ("simulate the paper's Example 1 and fit it", _demo),
    "simulate": ("write simulated returns", _simulate),
    "fit": ("estimate a model from files", _fit),
    "check": ("check the paper's assumptions for a model", options.add_model),
    "forecast": ("forecast covariances and a portfolio's risk from files", _forecast),
    "backtest": ("judge past forecasts of covariances and risk against what happened", _backtest),
    "study": ("run a Monte Carlo study", _study),
}


def build_parser() -> Parser:
    """Return the parser of all commands."""
    parser = Parser(
        prog="fastmucogarch",
        description="Simulate, fit, forecast and backtest multivariate COGARCH processes.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (text, add_arguments) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=text,
            description=text,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,  # A later option would break the scripts that rely on one.
        )
        add_arguments(command)
    return parser
