"""The tables of docs/performance.md, which asv tracks too.

python -m asv_benchmarks.figures.ratios [NAME ...]
"""

import logging
import sys
import warnings

import fastmucogarch as fm

from ..benchmarks.rows import ROWS
from ..benchmarks.rows.table import TABLES


def print_table(heading, rows):
    print(f"| Work | {heading} |\n|---|---|")
    for row in rows:
        value = row.measure()
        shown = format(value, ".2e" if value < 0.001 else ".3g" if value < 999 else ",.0f")
        print(f"| {row.work} | {shown} |", flush=True)
    print()


def main(names):
    if unknown := set(names) - set(ROWS):
        sys.exit(f"There is no row {unknown.pop()}; choose from {', '.join(ROWS)}.")
    warnings.simplefilter("ignore", fm.ModelWarning)
    logging.disable(logging.WARNING)  # The reader's notes would break up the table.
    rows = [ROWS[name] for name in names or ROWS]
    for table in TABLES:
        if chosen := [row for row in rows if row.table == table]:
            print_table(table, chosen)


if __name__ == "__main__":
    main(sys.argv[1:])
