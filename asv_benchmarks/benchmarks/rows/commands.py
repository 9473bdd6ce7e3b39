"""What a user of the commands waits for, in seconds."""

from statistics import median

from .. import commands
from .table import MEMORY, SECONDS, row


@row(SECONDS, "`fastmucogarch demo` with an empty cache")
def demo_first():
    return commands.demo_first()


@row(SECONDS, "`fastmucogarch forecast` of two files with an empty cache")
def forecast_first():
    return commands.forecast_first()


@row(SECONDS, "The first GMM fit of three assets after `demo`")
def three_assets_first():
    return commands.three_assets_first()


@row(SECONDS, "`fastmucogarch demo`, afterwards")
def demo():
    return median(commands.program("demo").seconds for _ in range(7))


@row(SECONDS, "`fastmucogarch demo -n 1e9`, two threads")
def demo_billion():
    return commands.demo_billion()


@row(SECONDS, "`fastmucogarch --help`")
def usage():
    return median(commands.program("--help").seconds for _ in range(7))


@row(SECONDS, "`forecast --state` for 340 assets: the first night, which fits")
def first_night():
    return commands.nights()["the first night"]


@row(SECONDS, "A later night, from a file of one row")
def night_of_one_row():
    return commands.nights()["one new row"]


@row(SECONDS, "A later night, from the whole history")
def night_of_whole_history():
    return commands.nights()["the whole history"]


@row(MEMORY, "`fastmucogarch demo -n 1e8`")
def demo_memory():
    commands.program("demo", "-n", "5e7")
    return commands.program("demo", "-n", "1e8", "--n-jobs", "2").megabytes


@row(MEMORY, "Components: fit of 100 assets and 5,000 returns")
def components_memory():
    return commands.hundred_assets().megabytes


@row(MEMORY, "A .npy file of 2 GB streamed under a cap of 1.5 GB on the address space")
def streamed_file():
    return commands.streamed_under_a_cap().megabytes
