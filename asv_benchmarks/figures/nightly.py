"""What a night of `fastmucogarch forecast --state` takes, beside the fit of the same prices.

python -m asv_benchmarks.figures.nightly FILE

FILE is a CSV file with a column of dates, and a column of prices for each asset.
"""

import argparse
import subprocess
import sys
import warnings
from functools import partial
from statistics import median

import pandas as pd

import fastmucogarch as fm

from ..benchmarks.commands import nights
from ..benchmarks.timing import seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    path = parser.parse_args().file
    warnings.simplefilter("ignore", fm.ModelWarning)
    times = dict(nights(path))
    fit = partial(fm.fit_prices, pd.read_csv(path, index_col=0, parse_dates=True))
    fit()  # This loads the kernels.
    times["fit_prices alone"] = seconds(fit)
    imports = partial(subprocess.run, [sys.executable, "-c", "import numba, pandas"], check=True)
    times["importing Numba and pandas"] = median(seconds(imports) for _ in range(5))

    table = pd.Series(times).to_frame("seconds")
    for base in ("the first night", "fit_prices alone"):
        table[f"over {base}"] = table["seconds"] / times[base]
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
