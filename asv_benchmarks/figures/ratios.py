"""The table of ratios, which asv tracks too.

python -m asv_benchmarks.figures.ratios [NAME ...]
"""

import logging
import sys
import warnings
from statistics import median

import fastmucogarch as fm

from ..benchmarks.baselines import unit
from ..benchmarks.rows import ROWS
from ..benchmarks.timing import seconds


def main(names):
    if unknown := set(names) - set(ROWS):
        sys.exit(f"There is no row {unknown.pop()}; choose from {', '.join(ROWS)}.")
    warnings.simplefilter("ignore", fm.ModelWarning)
    logging.disable(logging.WARNING)  # The reader's notes would break up the table.
    print("| Work | Measured |\n|---|---|")
    for name in names or ROWS:
        work, measure = ROWS[name]
        value = measure()
        shown = format(value, ".2e" if value < 0.001 else ".3g" if value < 999 else ",.0f")
        print(f"| {work} | {shown} |", flush=True)
    print(f"\nU was {1000 * median(seconds(unit) for _ in range(21)):.1f} ms.")


if __name__ == "__main__":
    main(sys.argv[1:])
