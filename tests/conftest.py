import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import fastmucogarch as fm

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Compile the main kernels once, not in each worker.
    if not hasattr(config, "workerinput"):
        command = [sys.executable, "-m", "fastmucogarch", "demo", "-n", "5000"]
        subprocess.run(command, check=True, capture_output=True)


@pytest.fixture(autouse=True)
def no_fallback_to_numba(caplog):
    """Fail a test in which a kernel falls back to Numba's compiler, which no result would show."""
    logger = logging.getLogger("fastmucogarch_kernels.compiler.pipeline")
    logger.setLevel(logging.INFO)
    yield
    fallbacks = [record for record in caplog.get_records("call") if record.name == logger.name]
    assert not fallbacks, [record.getMessage() for record in fallbacks]


@pytest.fixture(scope="session")
def shared():
    """Real prices and other programs' output, which cannot be distributed with the package."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder of reference data is absent")
    return folder


@pytest.fixture(scope="session")
def example():
    return fm.presets.example1()


@pytest.fixture(scope="session")
def returns(example):
    values = example.simulate(50_000, seed=1).returns
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def fitted(returns):
    return fm.fit(returns)
