"""Groups of options that several commands share.

An option that is not given stays unset, so that the library's default holds.
"""

import argparse
from decimal import Decimal, InvalidOperation

PRESETS = ("example1", "example2", "sap_siemens")
METHODS = ("gmm", "qml", "indirect", "components")
WEIGHTINGS = ("diagonal", "identity", "basic", "truncated", "hac")
_SWITCH = argparse.BooleanOptionalAction

Parser = argparse.ArgumentParser


def whole(text: str) -> int:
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


def add_model(parser: Parser) -> None:
    add = parser.add_argument
    what = f"{', '.join(PRESETS)}, or a JSON file of a model or a fit (default: example1)"
    add("model", nargs="?", metavar="MODEL", help=what)
    add("--delta", type=float, help="the sampling step (default: the model's)")


def add_scheme(parser: Parser) -> None:
    add = parser.add_argument
    add("--scheme", choices=("exact", "euler"), help="for the Brownian part (default: exact)")
    add("--substeps", type=whole, help="Euler steps for each return (default: 10)")


def add_running(parser: Parser, seed: str) -> None:
    add = parser.add_argument
    add("--seed", type=whole, help=f"fixes the random numbers (default: {seed})")
    add("--n-jobs", type=int, help="threads (default: all cores)")
    add("--quiet", action="store_true", default=False, help="show no progress bar")


def add_report(parser: Parser, folder: str) -> None:
    add = parser.add_argument
    add("-o", "--out", metavar="FOLDER", help=folder)
    add("--no-plots", action="store_true", help="leave the figures out of the report")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def add_files(parser: Parser) -> None:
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


def add_estimation(parser: Parser, method: str, *, with_start: bool = True) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=METHODS, help=f"default: {method}")
    add("--seasonal", action=_SWITCH,
        help="give each time of day, the night and the weekend a variance of its own; needs dated "
        "prices (default: yes for the component model, no for the paper's)")  # fmt: skip
    add("--delta", type=float, help="the sampling step (default: 0.1)")
    if with_start:
        add("--start", metavar="MODEL", help="a preset or a model file to start from")
    add("--estimate-noise", action=_SWITCH,
        help="qml and components (default: yes, unless the noise is given)")  # fmt: skip
    add("--max-iterations", type=whole, metavar="N", help="in each stage of the search")
    add("--tolerance", type=float, help="end the search when it expects to gain less")

    add = parser.add_argument_group("the component model").add_argument
    add("--components", type=whole, metavar="K", help="how many, from 1 to 4 (default: 2)")
    add("--leverage", action=_SWITCH, help="let falls count for more than rises (default: yes)")

    add = parser.add_argument_group("the paper's model").add_argument
    add("--structure", choices=("symmetric", "full", "diagonal"), help="default: symmetric")
    add("--lags", type=whole, help="gmm: the last lag (default: 10)")
    add("--weighting", choices=WEIGHTINGS, help="gmm (default: diagonal)")
    add("--scale", type=_scale, help="gmm: multiplies the returns (default: auto)")
    add("--kernel",
        help="gmm: bartlett (default), parzen, quadratic_spectral, truncated, or batch (default "
        "for a streamed file)")  # fmt: skip
    add("--bandwidth", type=whole, help="gmm (default: from the data)")
    add("--calibrate", action=_SWITCH,
        help="qml: shrink A and B for better forecasts (default: yes, if the noise is "
        "estimated)")  # fmt: skip
    add("--simulations", type=whole, help="indirect: paths as long as the data (default: 25)")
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


def add_portfolio(parser: Parser) -> None:
    add = parser.add_argument
    add("--weights", type=float, nargs="+", help="one for each asset (default: equal)")
    add("--level", type=float, help="the probability of the tail (default: 0.01)")
