"""Kernels stay within their arrays and their stack. Each case has a process of its own."""

import os
import subprocess
import sys

CHECKED_LANES = """
import numpy as np, pytest
from fastmucogarch_kernels.numerics.lanes import as_lanes, load, store
from fastmucogarch_kernels.options import kernel

@kernel
def move(x, source, target):
    store(x, target, load(x, source))
    return len(as_lanes(x))

x = np.zeros((2, 8))
move(x, (0, 1), (1, 0))
for arguments in [(x, (1, 1), (1, 0)), (x, (0, 0), (2, 0)), (x, (0, -1), (1, 0))]:
    with pytest.raises(IndexError):
        move(*arguments)
with pytest.raises(IndexError, match="last axis"):
    move(np.zeros((2, 9)), (0, 0), (1, 0))
"""

#: The kernels that are written in lanes, at lengths around those of lanes and of tiles.
CHECKED_JOBS = """
import numpy as np
import fastmucogarch as fm

for n in (1, 7, 575, 576, 577, 1300):
    returns = fm.presets.example1().simulate(n, seed=n, n_jobs=1).returns
    assert np.isfinite(returns).all()
    if n > 500:
        assert np.isfinite(fm.sample_moments(returns, n_jobs=1).vector).all()
"""

#: Four tiles of packed matrices at d = 10, as `fill` has at its deepest, are 1 MB.
SMALL_STACK = """
import threading
from numba.core.runtime import rtsys
from fastmucogarch_kernels.options import kernel, loop
from fastmucogarch_kernels.sizes import packed, tile

@loop
def paint(x, value):
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            x[i, j] = value

@kernel
def use_tiles(size, i):
    half = packed(size)
    a, b, c, d = tile(half), tile(half), tile(half), tile(half)
    paint(a, 1.0), paint(b, 2.0), paint(c, 3.0), paint(d, 4.0)
    return a[i, i] + b[i, i] + c[i, i] + d[i, i]

results = [use_tiles((0,) * 10, 54)]
threading.stack_size(512 * 1024)
thread = threading.Thread(target=lambda: results.append(use_tiles((0,) * 10, 54)))
thread.start()
thread.join()
assert results == [10, 10]
counts = rtsys.get_allocation_stats()
assert counts.alloc == counts.free >= 8
"""


def run(code, folder, **variables):
    (script := folder / "job.py").write_text(code)
    subprocess.run([sys.executable, script], env=os.environ | variables, check=True)


def test_lanes_past_the_end_raise_when_bounds_are_checked(tmp_path):
    run(CHECKED_LANES, tmp_path, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))


def test_simulation_and_sample_moments_stay_within_bounds(tmp_path):
    run(CHECKED_JOBS, tmp_path, NUMBA_BOUNDSCHECK="1")


def test_large_scratch_fits_a_small_stack_and_is_freed(tmp_path):
    run(SMALL_STACK, tmp_path, NUMBA_NRT_STATS="1", NUMBA_CACHE_DIR=str(tmp_path))
