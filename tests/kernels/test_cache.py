"""The cache of compiled kernels, each case in processes and a folder of its own."""

import os
import subprocess
import sys

import pytest

from platforms import full_disk, unix_only

pytestmark = pytest.mark.skipif(
    os.environ.get("FASTMUCOGARCH_STOCK_NUMBA") == "1", reason="The cache is turned off."
)

#: Compiles a few small kernels, and prints their result, to the bit, and how many were compiled.
JOB = """
import hashlib, numpy as np
from fastmucogarch_kernels.noise import streams
stream, times, jumps = streams.new_stream(np.ones(3, np.uint64), 0, 0), np.zeros(99), np.zeros(99)
streams.draw_arrivals(stream, 1.0, 50.0, times)
streams.draw_normals(stream, 1.0, jumps)
print(hashlib.sha256(times.tobytes() + jumps.tobytes()).hexdigest(), jumps[0])
print(len(streams.draw_normals.stats.cache_misses))
"""


def start(cache, before="", variables=None, **options):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(cache), **(variables or {})}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", before + JOB], env=env, **pipes, **options)


def finish(process):
    out, err = process.communicate()
    assert process.returncode == 0, err
    digest, first, compiled = out.split()
    return digest, float(first), int(compiled)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The result of two processes that start at once, and their cache."""
    cache = tmp_path_factory.mktemp("cache")
    results = list(map(finish, [start(cache), start(cache)]))
    assert results[0][0] == results[1][0]
    return *results[0][:2], cache


def test_cached_code_gives_the_same_bits_and_a_damaged_cache_costs_a_compile(expected):
    digest, first, cache = expected
    assert finish(start(cache)) == (digest, first, 0)
    for size, file in zip((0, 40, 2000), sorted(cache.rglob("*.nbc")), strict=True):
        file.write_bytes(file.read_bytes()[:size])
    assert finish(start(cache)) == (digest, first, 1)
    assert finish(start(cache)) == (digest, first, 0)


def test_checked_code_is_cached_apart(expected):
    _, first, cache = expected
    unchecked = set(cache.rglob("*.nbc"))
    _, checked_first, compiled = finish(start(cache, variables={"NUMBA_BOUNDSCHECK": "1"}))
    added = set(cache.rglob("*.nbc")) - unchecked
    for file in added:  # Other tests share the folder.
        file.unlink()
    assert (compiled, len(added)) == (1, len(unchecked))
    assert checked_first == pytest.approx(first, rel=1e-14)


@unix_only
def test_a_full_disk_under_the_cache_costs_a_compile(expected, tmp_path):
    full = start(tmp_path, preexec_fn=full_disk(99))
    assert finish(full)[0] == expected[0]
    assert {path.suffix for path in tmp_path.rglob("*.*")} <= {".lock"}


def test_numbas_own_compiler_and_cache_take_over_if_ours_cannot_load(expected, tmp_path):
    modules = [f"fastmucogarch_kernels.compiler.{name}" for name in ("pipeline", "cache")]
    _, first, _ = finish(start(tmp_path, f"import sys; sys.modules |= dict.fromkeys({modules})"))
    assert first == pytest.approx(expected[1], rel=1e-14)
    assert list(tmp_path.rglob("*.nbi"))


def test_disabling_the_jit_is_refused_by_name(tmp_path):
    process = start(tmp_path, variables={"NUMBA_DISABLE_JIT": "1"})
    assert "NUMBA_DISABLE_JIT is set" in process.communicate()[1]


@unix_only
def test_a_terminal_is_told_of_compiling(tmp_path):
    screen, terminal = os.openpty()
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    code = JOB.split("streams.draw_arrivals")[0]
    subprocess.run([sys.executable, "-c", code], env=env, stderr=terminal, check=True)
    os.close(terminal)
    assert b"happens once" in os.read(screen, 4096)
    os.close(screen)
