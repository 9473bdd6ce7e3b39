"""What a user of the commands waits for, in seconds."""

from statistics import median

from .. import commands
from .table import row


@row("`fastmucogarch demo` with an empty cache, seconds")
def demo_first():
    return commands.demo_first()


@row("`fastmucogarch forecast` of two files with an empty cache, seconds")
def forecast_first():
    return commands.forecast_first()


@row("The first GMM fit of three assets after `demo`, seconds")
def three_assets_first():
    return commands.three_assets_first()


@row("`fastmucogarch demo`, afterwards, seconds")
def demo():
    return median(commands.program("demo").seconds for _ in range(7))


@row("`fastmucogarch demo -n 1e9`, two threads, seconds")
def demo_billion():
    return commands.demo_billion()


@row("`fastmucogarch --help`, seconds")
def usage():
    return median(commands.program("--help").seconds for _ in range(7))


@row("`fastmucogarch demo -n 1e8`, peak memory, MB")
def demo_memory():
    commands.program("demo", "-n", "2e7")
    return commands.program("demo", "-n", "1e8", "--n-jobs", "2").megabytes


@row("Components: fit of 100 assets and 5,000 returns, peak memory, MB")
def components_memory():
    return commands.hundred_assets().megabytes


@row("A .npy file of 2 GB streamed under a cap of 1.5 GB on the address space, peak memory, MB")
def streamed_file():
    return commands.streamed_under_a_cap().megabytes
