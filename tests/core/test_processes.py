"""What can only be seen from outside, in a process of its own."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fastmucogarch
import fastmucogarch_kernels
from platforms import full_disk, unix_only

PROGRAM = [sys.executable, "-m", "fastmucogarch"]


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_import_and_help_load_nothing_heavy():
    printed = python(
        "import contextlib, sys, fastmucogarch\n"
        "from fastmucogarch._cli.main import run\n"
        "with contextlib.suppress(SystemExit): run(['fit', '--help'])\n"
        "print({'numba', 'pandas', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    assert "--lags" in printed
    assert printed.endswith("set()\n")


def test_the_package_changes_no_global_setting():
    state = "(warnings.filters[:], dict(os.environ), numpy.geterr(), threadpool_info(), "
    state += "numpy.random.get_state()[1].tolist(), random.getstate())"
    printed = python(
        "import os, random, warnings, numba, numpy, pandas, scipy.linalg, scipy.special\n"
        "from threadpoolctl import threadpool_info\n"
        f"before = {state}\n"
        "from fastmucogarch import *\n"
        "fit(presets.example1().simulate(5000, seed=0).returns)\n"
        f"print(before == {state})"
    )
    assert printed == "True\n"


@unix_only
def test_an_install_with_nowhere_to_write_runs(tmp_path, returns):
    for package in (fastmucogarch, fastmucogarch_kernels):
        source = Path(package.__file__).parent
        shutil.copytree(
            source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
        )
    # A file in the way of each cache folder stops root too, where permissions would not.
    blocked = tmp_path / "fastmucogarch_kernels/__pycache__"
    blocked.touch()
    env = {"PYTHONPATH": str(tmp_path), "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    code = "import fastmucogarch as fm; print(fm.sample_moments([1, 2, 3], lags=0).vector[0])"
    assert float(python(code, env=env, cwd=tmp_path)) == pytest.approx(14 / 3)
    assert not list(tmp_path.rglob("*.nbc"))


@unix_only
@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ("simulate -n 1e5 -o out.csv", "out.csv"),
        ("fit r.npy -o fit.json", "fit.json"),
        ("study --sizes 2000 --replications 2 --no-plots -o .", "replications.csv"),
    ],
)
def test_a_full_disk_leaves_the_earlier_result(tmp_path, fitted, arguments, name):
    def execute(line, **options):
        command = [*PROGRAM, *line.split(), "--quiet"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)

    if "r.npy" in arguments:
        execute("simulate -n 5000 --seed 0 -o r.npy", check=True)
    execute(arguments, check=True)
    earlier, files = (tmp_path / name).read_bytes(), set(tmp_path.rglob("*"))
    failed = execute(arguments, preexec_fn=full_disk(999))
    assert failed.returncode == 1
    assert "Traceback" not in failed.stderr
    assert name in failed.stderr
    assert (tmp_path / name).read_bytes() == earlier
    assert set(tmp_path.rglob("*")) == files


@unix_only
@pytest.mark.parametrize(("sent", "status"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_stopped_simulation_leaves_the_earlier_file(tmp_path, returns, sent, status):
    (tmp_path / "out.csv").write_text("earlier")
    with subprocess.Popen(
        [*PROGRAM, "simulate", "-n", "1e8", "-o", "out.csv"], cwd=tmp_path
    ) as process:
        while process.poll() is None and not any(p.stat().st_size for p in tmp_path.glob(".*")):
            time.sleep(0.01)
        process.send_signal(signal.Signals[sent])
    assert process.returncode == status
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert sent == "SIGKILL" or len(list(tmp_path.iterdir())) == 1


def test_a_console_without_greek_letters_gets_the_report():
    env = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*PROGRAM, "check"], capture_output=True, text=True, env=env, check=True)
    assert "m(4.001) = -0.21209" in done.stdout
