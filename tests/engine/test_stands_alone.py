"""The paper's work loads nothing of the market tool."""

import subprocess
import sys
from pathlib import Path

import pytest

LISTING = """
import sys
for name, module in list(sys.modules.items()):
    if name.startswith("fastmucogarch"):
        print("loaded", name, module.__file__)
"""
IN_PYTHON = """
import fastmucogarch as fm
fm.fit(fm.presets.example1().simulate(20_000, seed=0).returns).summary()
"""
AS_A_COMMAND = """
from fastmucogarch._cli.main import run
run(["demo", "-n", "20000"])
"""


@pytest.mark.parametrize("program", [IN_PYTHON, AS_A_COMMAND], ids=["python", "demo"])
def test_simulating_and_fitting_by_gmm(program):
    printed = subprocess.check_output([sys.executable, "-c", program + LISTING], text=True)
    lines = (line.split(" ", 2) for line in printed.splitlines())
    files = {words[1]: Path(words[2]) for words in lines if words[0] == "loaded"}
    assert "fastmucogarch._engine.estimators.gmm" in files
    foreign = ("._market", "._io", "_kernels.components", "_kernels.screen")
    assert not [name for name in files if any(part in name for part in foreign)]
    own = [path for name, path in files.items() if name.startswith("fastmucogarch.")]
    assert sum(path.read_bytes().count(b"\n") for path in own) < 9_000
