"""Each short cut of the compiler is in use, and stock Numba gives the same numbers."""

import gc
import json
import os
import subprocess
import sys
from collections import Counter

import numba
import numpy as np
import pytest
from numba.core import config, event
from numba.core.codegen import JITCodeLibrary
from numba.core.lowering import Lower
from numba.core.runtime.context import NRTContext

from fastmucogarch_kernels import options
from fastmucogarch_kernels.compiler import cache, linking, pipeline, signatures
from naive import assert_close

pytestmark = pytest.mark.skipif(options._STOCK_NUMBA, reason="The compiler is turned off.")
needs_short_lowering = pytest.mark.skipif(
    numba.version_info.short > pipeline._NEWEST_TESTED,
    reason="The short lowering is off for this Numba; CONTRIBUTING.md says how to turn it on.",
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


def of_probe(calls):
    """Keep the calls of a method of `Lower` for the probe, and drop those for Numba's helpers."""
    return [call for call in calls if call[0].func_ir.func_id.modname == __name__]


def library_of(function):
    return function.overloads[function.signatures[0]].library


def test_a_kernel_has_our_cache(compile_probe, tmp_path):
    kernel, _ = compile_probe()
    assert isinstance(kernel._cache, cache.KernelCache)
    assert [file.suffix for file in tmp_path.rglob("*.*")] == [".nbc"]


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


@needs_short_lowering
def test_elements_of_arrays_are_not_left_to_numba(compile_probe, monkeypatch):
    reads = calls_of(monkeypatch, Lower, "lower_getitem")
    writes = calls_of(monkeypatch, Lower, "lower_setitem")
    compile_probe()
    # Numba gets the view x[i], and neither row[-1], x[i, 0] nor out[i].
    assert [str(kind) for _, kind, *_ in of_probe(reads)] == ["array(float64, 1d, C)"]
    assert not of_probe(writes)


@needs_short_lowering
def test_references_to_arguments_and_their_views_are_not_counted(compile_probe, monkeypatch):
    counts = calls_of(monkeypatch, NRTContext, "_call_incref_decref")
    compile_probe()
    counted_in = [builder.function.name for _, builder, kind, *_ in counts if "array" in str(kind)]
    assert counted_in  # The wrapper for Python does count them.
    assert not [name for name in counted_in if "last_of_row" in name]


def test_an_operators_signature_is_resolved_once(compile_probe, monkeypatch):
    monkeypatch.setattr(signatures, "_known", {})
    calls = calls_of(monkeypatch, signatures, "_resolve")
    compile_probe()
    times = Counter((function, tuple(args)) for function, _, args, _ in calls)
    assert signatures._known
    assert {times[key] for key in signatures._known} == {1}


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
