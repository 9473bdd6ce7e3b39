"""The time and memory of reading a file, at a usual size and at ten times that."""

import logging

import numpy as np
import pandas as pd

import fastmucogarch as fm

from .timing import ratio

#: The rows and assets of each shape, at scale 1.
SHAPES = {"wide": (500, 200), "long": (50_000, 2), "symbols": (250, 200)}


class Reading:
    params = (list(SHAPES), [1, 10])
    param_names = ["shape", "scale"]
    repeat, number, rounds = (1, 3, 5.0), 1, 1

    def setup_cache(self):
        for shape, (n, d) in SHAPES.items():
            for scale in self.params[1]:
                size = (n * scale, d) if shape == "long" else (n, d * scale)
                steps = np.random.default_rng(0).normal(0, 0.002, size)
                step = "min" if shape == "long" else "B"
                times = pd.date_range("2000-01-03", periods=size[0], freq=step, name="time")
                prices = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), times).add_prefix("S")
                if shape == "symbols":
                    prices = prices.rename_axis(columns="symbol").stack().rename("close")
                prices.round(3).to_csv(f"{shape}{scale}.csv")

    def setup(self, shape, scale):
        logging.getLogger("fastmucogarch").setLevel(logging.ERROR)
        self.path = f"{shape}{scale}.csv"

    def time_prices(self, shape, scale):
        fm.read_prices(self.path)

    def peakmem_prices(self, shape, scale):
        fm.read_prices(self.path)

    def track_time_over_pandas(self, shape, scale):
        return ratio(lambda: fm.read_prices(self.path), lambda: pd.read_csv(self.path), rounds=3)

    track_time_over_pandas.unit = "ratio"
