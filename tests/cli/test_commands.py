import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import fastmucogarch as fm
from fastmucogarch._cli import commands, demo
from fastmucogarch._cli.main import run
from fastmucogarch._io import readers
from naive import assert_close


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, returns):
    """Run in a folder that holds r.npy, and return what was printed."""
    monkeypatch.chdir(tmp_path)
    np.save("r.npy", returns)

    def call(line, status=0):
        assert run(line.split()) == status
        return capsys.readouterr()

    return call


def table(text):
    return np.array([row.split() for row in re.findall(r"^[ABC]\[\d,\d\](.*)", text, re.M)], float)


def test_the_demo_recovers_the_truth_held_or_streamed(command, monkeypatch):
    truth, estimate, error = table(command("demo").out).T
    assert (abs(estimate - truth) < 4 * error).all()
    monkeypatch.setattr(demo, "MOST_HELD", 0)
    streamed = command("demo")
    assert table(streamed.out)[:, 1] == pytest.approx(estimate, abs=2e-4)
    assert "100%" not in streamed.err  # It is no terminal.


def test_advice_names_flags_and_leaves_paths_alone(command):
    printed = command("fit r.npy --lags 1").out
    assert "use --lags 2 or more" in " ".join(printed.split())
    np.save("wide.npy", np.random.default_rng(0).normal(size=(500, 11)))
    assert "or --method components." in command("fit wide.npy", status=2).err
    assert "lags=2.npy" in command("fit lags=2.npy", status=2).err


def test_the_demo_and_a_study_estimate_the_noise_if_they_are_asked_to(command):
    printed = command("demo -n 3e5 --estimate-noise").out
    rate, error = re.search(r"rate is estimated at (.*), with an error of (.*)\.", printed).groups()
    assert abs(float(rate) - 4) < 4 * float(error) < 2
    command("study --sizes 2e4 --replications 2 --estimate-noise --no-plots -o out")
    design = json.loads(Path("out/study.json").read_text())["design"]
    assert design["estimators"]["gmm"]["estimate_noise"]


def test_simulate_writes_the_librarys_path(command):
    expected = fm.presets.example2().simulate(70_000, seed=3, delta=0.5).returns
    for name in ("a.npy", "a.csv"):
        command(f"simulate example2 -n 7e4 --seed 3 --delta 0.5 -o {name}")
    assert np.array_equal(np.load("a.npy"), expected)
    assert np.array_equal(np.loadtxt("a.csv", delimiter=",", skiprows=1), expected)
    assert command("simulate example2 -n 7e4 --seed 3 --delta 0.5").out == Path("a.csv").read_text()


def test_a_saved_fit_serves_every_command(command, fitted):
    printed = command("fit r.npy --json -o fit.json").out
    assert printed == Path("fit.json").read_text()
    assert json.loads(printed)["A"] == fitted.model.A.tolist()
    assert command("check fit.json").out == f"{fitted.model.conditions()}\n"
    command("simulate fit.json -n 10 --seed 0 -o again.npy")
    assert np.array_equal(np.load("again.npy"), fitted.model.simulate(10, seed=0).returns)
    text = command("forecast r.npy --model fit.json --horizon 3 --weights 1 -1 --plot f.png").out
    forecast = fitted.filter(np.load("r.npy")).forecast(3)
    assert f"{forecast.risk([1, -1])}\n\n{forecast}" in text
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::fastmucogarch.ModelWarning")
@pytest.mark.parametrize(("method", "own"), [("qml", {}), ("indirect", {"simulations": 2})])
def test_the_other_methods_run(command, returns, method, own):
    np.save("one.npy", one := returns[:1000, 0])
    options = f"--method {method} --max-iterations 2" + "".join(f" --{k} {own[k]}" for k in own)
    command(f"fit one.npy {options} --seed 4 --rate 3 -o fit.json")
    noise = fm.CompoundPoisson(rate=3)
    expected = fm.fit(one, method=method, max_iterations=2, seed=4, noise=noise, **own)
    assert fm.load("fit.json").model == expected.model
    assert f"a fit by {method}" in command(f"forecast one.npy {options}").out


def test_a_forecast_without_a_limit_is_warned_of(command, returns):
    np.save("one.npy", returns[:500, 0])
    Path("model.json").write_text('{"A": 1.5, "B": -1, "C": 1}')
    # E Y grows at the rate 2B + σ_L A² = 0.25, and a period is 0.1.
    assert "without bound, by 2.53% a period" in command("forecast one.npy --model model.json").err
    assert "without bound" not in command("forecast r.npy --model example1").err


@pytest.mark.parametrize("layout", ["rows", "columns", "big-endian", "prices"])
def test_a_streamed_file_fits_like_a_held_one(command, example, layout, monkeypatch):
    monkeypatch.setattr(readers, "_CHUNK_VALUES", 2**16)
    x = example.simulate(60_000, seed=0).returns / 1000
    prices = np.exp(np.vstack([[0, 0], x]).cumsum(axis=0))
    np.save(
        "x.npy",
        {"rows": x, "columns": x.T.copy().T, "big-endian": x.astype(">f8"), "prices": prices}[
            layout
        ],
    )
    document = json.loads(command("fit x.npy --stream --lags 3 --no-estimate-noise --json").out)
    expected = fm.fit(x, lags=3, estimate_noise=False)
    assert document["nobs"] == 60_000
    assert_close(list(document["params"].values()), expected.params, 1e-6)
    assert_close(list(document["std_err"].values()), expected.std_err, 1e-5)


@pytest.mark.skipif(sys.platform != "linux", reason="Needs sparse files and a cap on memory.")
def test_a_file_larger_than_a_cap_on_memory_is_streamed(tmp_path):
    np.lib.format.open_memmap(tmp_path / "x.npy", mode="w+", shape=(2**32, 2))  # 64 GiB of holes
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (2**35, limits[1]))
    try:
        stream = commands._stream_of({"files": [str(tmp_path / "x.npy")]})
        chunk = next(stream.returns("returns"))
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
        (tmp_path / "x.npy").unlink()
    assert (stream.rows, chunk.shape[1]) == (2**32, 2)


def test_running_out_of_memory_is_named(command, monkeypatch):
    def exhaust(_):
        raise MemoryError

    monkeypatch.setattr(demo, "demo", exhaust)
    assert "error: out of memory" in command("demo", status=1).err


def test_real_prices_are_fitted(command, shared):
    printed = command(
        f"fit {shared}/data/prices/JPM_5min.csv {shared}/data/prices/BAC_5min.csv --lags 3"
    )
    assert "15,997" in printed.out
    assert "A[1,2]" in printed.out
    assert "No intervals or tests are given" in " ".join(printed.out.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit r.npy --delta -1", "delta is -1"),
        ("fit r.npy --method qml --lags 3", "no option lags"),
        ("fit cut.npy --stream", "bytes early; write it again"),
        ("fit absent.npy --stream", "absent.npy: cannot open it"),
        ("check nothing", "MODEL is 'nothing'"),
        ("check typo.json", "field 'detla'"),
        ("simulate -n 5 -o out.txt", "end the name with .csv or .npy"),
        ("simulate -n 5 -o absent/out.csv", "folder does not exist"),
        ("simulate wild.json -n 5 -o out.csv", "not stable"),
        ("forecast r.npy --model example1 --weights 1", "weights has shape"),
        ("forecast r.npy --model example1 --lags 3", "--lags has no effect"),
        ("study --paper example2", "leave out MODEL"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, line, message):
    Path("cut.npy").write_bytes(Path("r.npy").read_bytes()[:5000])
    Path("wild.json").write_text('{"A": 9, "B": -1, "C": 1}')
    Path("typo.json").write_text('{"A": 1, "B": -1, "C": 1, "detla": 1}')
    before = set(Path().iterdir())
    printed = command(line, status=2)
    assert message in printed.err
    assert not printed.out
    assert set(Path().iterdir()) == before
