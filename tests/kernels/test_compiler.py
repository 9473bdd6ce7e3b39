"""The compiler does its work, leaves other functions alone, and gives stock Numba's numbers."""

import gc
import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import config, event
from numba.core.codegen import JITCodeLibrary
from numba.core.lowering import Lower
from numba.core.runtime.context import NRTContext

from fastmucogarch_kernels import options
from fastmucogarch_kernels.compiler import cache, linking, pipeline
from fastmucogarch_kernels.components import packed
from naive import assert_close

pytestmark = pytest.mark.skipif(options._STOCK_NUMBA, reason="The compiler is turned off.")
needs_borrowing = pytest.mark.skipif(
    numba.version_info.short > pipeline._NEWEST_TESTED,
    reason="Borrowing is off for this Numba; CONTRIBUTING.md says how to turn it on.",
)


@pytest.fixture
def compile_probe(tmp_path, monkeypatch):
    """Return a function that compiles a new kernel with one step, and returns them both."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))

    @options.step
    def last_of_row(x, i):
        row = x[i]
        return row[-1] + x[i, 0]

    def double_ends(x, out):
        for i in range(len(x)):
            out[i] = last_of_row(x, i) + last_of_row(x, i)

    def compile_and_check():
        kernel, out = options.kernel(double_ends), np.zeros(2)
        kernel(np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]), out)
        assert out.tolist() == [8, 20]
        return kernel, last_of_row

    return compile_and_check


def calls_of(monkeypatch, owner, name):
    """Return a list that gathers the arguments of each call of a function."""
    calls, function = [], getattr(owner, name)

    def record(*arguments, **keywords):
        calls.append(arguments)
        return function(*arguments, **keywords)

    monkeypatch.setattr(owner, name, record)
    return calls


def library_of(function):
    return function.overloads[function.signatures[0]].library


def test_a_kernel_has_our_cache(compile_probe, tmp_path):
    kernel, _ = compile_probe()
    assert isinstance(kernel._cache, cache.KernelCache)
    assert [file.suffix for file in tmp_path.rglob("*.*") if file.suffix != ".lock"] == [".nbc"]


def test_a_step_gets_no_machine_code_and_is_private_to_its_kernel(compile_probe, monkeypatch):
    finished = calls_of(monkeypatch, JITCodeLibrary, "_finalize_final_module")
    kernel, step = compile_probe()
    assert isinstance(library_of(step), linking.StepLibrary)
    assert (library_of(step),) not in finished
    assert (library_of(kernel),) in finished
    exported = [
        function.name
        for function in library_of(kernel).get_defined_functions()
        if function.linkage.name != "internal"
    ]
    assert exported
    assert all("double_ends" in name for name in exported)


@needs_borrowing
def test_references_to_arguments_and_their_views_are_not_counted(compile_probe, monkeypatch):
    counts = calls_of(monkeypatch, NRTContext, "_call_incref_decref")
    compile_probe()
    counted_in = [builder.function.name for _, builder, kind, *_ in counts if "array" in str(kind)]
    assert counted_in  # The wrapper for Python does count them.
    assert not [name for name in counted_in if "last_of_row" in name]


def test_a_step_that_python_calls_raises(compile_probe):
    _, compiled_step = compile_probe()
    with pytest.raises(TypeError, match="last_of_row is a step"):
        compiled_step(np.ones((2, 2)), 0)
    with pytest.raises(TypeError, match="at is a step"):
        packed.at(2, 1)


def test_a_kernel_and_its_step_share_numbas_helpers(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))

    @options.step
    def smaller(a, b):
        return min(a, b)

    def smallest(a, b, c):
        return min(smaller(a, b), c)

    with event.install_recorder("numba:compile") as recorder:
        assert options.kernel(smallest)(*np.int8([3, 1, 2])) == 1
    started = [each.data["dispatcher"].py_func for _, each in recorder.buffer if each.is_start]
    assert sum(function.__module__.startswith("numba") for function in started) <= 1


def test_unused_passes_are_skipped(compile_probe):
    def passes_of(job, name):
        with event.install_recorder("numba:run_pass") as recorder:
            job()
        runs = [each.data["name"].split(" ", 1) for _, each in recorder.buffer]
        return {step for step, function in runs if name in function}

    unused = {"with_lifting", "inline_inlinables", "nopython_rewrites", "inline_closure_likes"}
    # Were Numba to rename a pass, it would run again unnoticed.
    assert unused <= passes_of(numba.njit(lambda: 0), "lambda")
    ours = passes_of(compile_probe, "double_ends")
    assert ours
    assert not ours & unused


def test_the_collector_pauses_meanwhile_and_only_then(compile_probe, monkeypatch):
    states, lower = [], Lower.lower

    def record(self):
        states.append(gc.isenabled())
        lower(self)

    monkeypatch.setattr(Lower, "lower", record)
    compile_probe()
    assert set(states) == {False}
    assert gc.isenabled()


#: Notes every function and class of Numba and llvmlite, and what a function of a user's gives. Both
#: must be the same once the kernels are imported, while one compiles, and afterwards.
BYSTANDER = """
import importlib, inspect, pkgutil, sys
import numba, numpy as np
from numba.core import event

def definitions():
    modules = [m for n, m in sys.modules.items() if n.split(".")[0] in ("numba", "llvmlite")]
    classes = [c for m in modules for c in vars(m).values() if isinstance(c, type)]
    return {
        (owner, name): value
        for owner in modules + classes
        for name, value in vars(owner).items()
        if callable(value) or inspect.isdatadescriptor(value) or owner is numba.core.config
    }

def users_function():
    function = numba.njit(lambda x, n: min(x[0] ** n, x[1]) * x[1] + 1 / x[2])
    result = function(np.array([1.1, 2.3, 0.7]), 5)
    try:
        function(np.zeros(3), 5)
    except ZeroDivisionError:  # Kernels divide as NumPy does, and fuse products with sums.
        return result, "contract" in function.inspect_llvm(function.signatures[0])

class Check(event.Listener):
    def on_start(self, _):
        now = definitions()
        changed.append([key for key, value in before.items() if now.get(key) is not value])

    def on_end(self, _):
        pass

expected, before, changed = users_function(), definitions(), []
import fastmucogarch_kernels as package
for module in pkgutil.walk_packages(package.__path__, "fastmucogarch_kernels."):
    importlib.import_module(module.name)

@package.options.step
def power(x, n):
    return min(x[0] ** n, x[1])

with event.install_listener("numba:compile", Check()):
    package.options.kernel(lambda x, n: power(x, n))(np.ones(2), 5)
Check().on_start(None)
assert len(changed) > 2 and not any(changed), changed
assert users_function() == expected and not expected[1]
"""


def test_nothing_changes_in_numba_for_other_functions(tmp_path):
    (script := tmp_path / "bystander.py").write_text(BYSTANDER)
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, script], env=env, check=True)


#: Small jobs whose kernels use vector lanes, scratch on the stack, named tuples and random streams.
JOBS = """
import numpy as np
import fastmucogarch as fm

model = fm.presets.example1()
returns = model.simulate(300, seed=0, n_jobs=1).returns
components = fm.ComponentCOGARCH(np.eye(2) + 0.5, fm.Component(0.4, outer=0.4, common=0.3))
results = {
    "simulation": returns,
    "sample moments": fm.sample_moments(returns, n_jobs=1).vector,
    "component filter": components.filter(returns).covariance,
}
"""
REPORT = """
import json, sys
assert "fastmucogarch_kernels.compiler.pipeline" not in sys.modules
print(json.dumps({name: values.tolist() for name, values in results.items()}))
"""


def test_stock_numba_gives_the_same_numbers():
    env = {**os.environ, "FASTMUCOGARCH_STOCK_NUMBA": "1"}
    stock = json.loads(subprocess.check_output([sys.executable, "-c", JOBS + REPORT], env=env))
    exec(JOBS, ours := {})
    for name, values in ours["results"].items():
        assert_close(values, np.array(stock[name]), 1e-10)
