import json
import multiprocessing
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import fastmucogarch as fm
from examples import changed, theta_of
from fastmucogarch._cli.main import run
from fastmucogarch._engine import bootstrap
from fastmucogarch._engine.study_results import Study
from naive_components import with_multipliers

FIXTURE = Path(__file__).parents[1] / "fixtures/study_format1"
GRID = {"sizes": [2000, 150_000], "lags": [3, 5], "replications": 24, "seed": 5, "progress": False}
COMMAND = ["study", "--sizes", "2000", "150000", "--lags", "3", "5", "--replications", "24"]
COMMAND += ["--seed", "5", "--quiet", "--no-plots"]


@pytest.fixture(scope="module")
def local(example):
    return fm.study(example, n_jobs=1, **GRID)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_the_tables_summarise_every_replication(example, local):
    rows = local.replications.query("n == 150_000 and lags == 3")
    miss = rows.estimate.to_numpy().reshape(24, 10) - theta_of(example)
    errors, cell = rows.std_err.to_numpy().reshape(24, 10), ("gmm", 150_000, 3)
    assert len(local.replications) == 2 * 2 * 24 * 10
    np.testing.assert_allclose(local.bias.loc[cell], miss.mean(axis=0))
    np.testing.assert_allclose(local.std.loc[cell], miss.std(axis=0, ddof=1))
    np.testing.assert_allclose(local.rmse.loc[cell], np.sqrt((miss**2).mean(axis=0)))
    given = ~np.isnan(errors[:, 0])
    assert given.any()
    covers = abs(miss) <= 1.959964 * errors
    np.testing.assert_allclose(local.coverage.loc[cell], covers[given].mean(axis=0))
    assert local.overview.no_interval.loc[cell] == pytest.approx(1 - given.mean())
    shares = [1 - rows.converged.mean(), rows.on_boundary.mean(), 0]
    assert local.overview.drop(columns="no_interval").loc[cell].tolist() == pytest.approx(
        [24, *shares, np.median(np.hypot.reduce(miss, axis=1))]
    )
    assert (local.rmse.loc["gmm", 150_000, 5] < local.rmse.loc["gmm", 2000, 5]).all()


def test_a_sample_does_not_depend_on_the_rest_of_the_grid(example, local):
    alone = fm.study(example, **GRID | {"sizes": 2000, "lags": 5, "replications": 3})
    same = local.replications.query("n == 2000 and lags == 5 and replication < 3")
    assert alone.replications.equals(same.reset_index(drop=True))


def test_every_method_runs_and_unfit_samples_are_counted():
    model = fm.MUCOGARCH(0.5, -1, 1, noise=fm.CompoundPoisson(0.1, 1, 0))
    estimators = ["identity", "qml", {"method": "indirect", "simulations": 2}]
    result = fm.study(
        model, sizes=[30, 20_000], lags=2, estimators=estimators, replications=4, seed=0
    )
    overview = result.overview.droplevel("lags")
    assert result.overview.index.unique("lags").tolist() == [2, 0]
    assert (overview.replications == 4).all()
    assert (overview.xs(30, level="n").no_estimate > 0).all()
    assert (overview.xs(20_000, level="n").no_estimate == 0).all()
    assert result.replications.error.str.contains("constant").any()


def test_a_mapping_of_options_is_one_estimator_and_not_labels(example):
    grid = {"sizes": 2000, "replications": 1, "seed": 0, "progress": False}
    study = fm.study(example, estimators={"structure": "diagonal"}, **grid)
    assert study.overview.index.unique("estimator").tolist() == ["structure=diagonal"]
    assert "A[1,2]" not in study.bias
    with pytest.raises(ValueError, match="mixes the option 'structure' with labels"):
        fm.study(example, estimators={"structure": "diagonal", "mine": "hac"}, **grid)


def test_a_study_fits_a_b_that_is_not_symmetric_in_full(example):
    model = changed(example, B=[[-2.4, 0.5], [0, -2.4]])
    study = fm.study(model, sizes=2000, replications=1, seed=0, progress=False)
    truth = study.replications.set_index("parameter").truth
    assert (truth["B[1,2]"], truth["B[2,1]"]) == (0.5, 0)


def test_a_killed_study_resumes_to_the_same_numbers(example, local, tmp_path):
    process = subprocess.Popen([sys.executable, "-m", "fastmucogarch", *COMMAND, "-o", tmp_path])
    wait_for(lambda: len(list(tmp_path.glob("parts/n*"))) >= 2)
    process.kill()
    process.wait()
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("parts/n*")}
    resumed = fm.study(example, out=tmp_path, **GRID | {"seed": None})
    assert resumed.replications.equals(local.replications)
    assert len(list(tmp_path.glob("parts/n*"))) > len(before)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in before.items())


@pytest.mark.parametrize(
    "change", [{"seed": 2}, {"lags": 3}, {"estimators": "hac"}, {"replications": 3}]
)
def test_format_1_opens_and_is_refused_to_another_study(example, tmp_path, change):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    options = {"sizes": 2000, "lags": 2, "replications": 2, "seed": 1, "out": tmp_path}
    with pytest.raises(ValueError, match=f"different study: its {next(iter(change))}"):
        fm.study(example, **options | change)
    records = json.loads((FIXTURE / "parts/n2000-from0.json").read_text())["records"]
    estimates = fm.study(example, **options).replications.estimate.tolist()
    assert estimates == records[0]["estimate"] + records[1]["estimate"]


def test_resuming_the_study_of_another_release_keeps_its_results_and_warns(example, tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    part = tmp_path / "parts/n2000-from0.json"
    document = json.loads(part.read_text())
    del document["records"][0]
    part.unlink()
    part.with_name("n2000-from1.json").write_text(json.dumps(document))
    with pytest.warns(UserWarning, match=r"begun by release 0\.1\.0"):
        study = fm.study(example, sizes=2000, lags=2, replications=2, out=tmp_path)
    assert study.replications.estimate.tolist()[10:] == document["records"][0]["estimate"]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study.json", '"format_version": 1', '"format_version": 7', "newer"),
        ("study.json", "{", "", "damaged"),
        (
            "parts/n2000-from0.json",
            '"estimate": [',
            '"estimate": [1, ',
            "damaged.*delete this part",
        ),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(example, tmp_path, name, old, new, message):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text((FIXTURE / name).read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        fm.study(example, sizes=2000, lags=2, replications=2, out=tmp_path)


def test_a_folder_in_use_is_left_alone_and_a_faulty_call_claims_none(example, tmp_path):
    with pytest.raises(ValueError, match="scheme is"):
        fm.study(example, out=tmp_path / "new", scheme="other")
    assert not list(tmp_path.iterdir())
    (tmp_path / "bias.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"holds bias\.csv"):
        fm.study(example, out=tmp_path)


def test_processes_give_the_same_numbers(example, local):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert fm.study(example, executor=pool, **GRID).replications.equals(local.replications)


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(example, local, tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victim, seen = psutil.Process(cluster.workers[0].pid), []

        def kill_midway():
            wait_for(lambda: any(tmp_path.glob("a/parts/n*")))
            victim.kill()
            seen.append(len(list(tmp_path.glob("a/parts/n*"))))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        result = fm.study(example, executor=client, out=tmp_path / "a", **GRID)
        killer.join()
        assert run([*COMMAND, "--scheduler", cluster.scheduler_address, "-o", f"{tmp_path}/b"]) == 0
    assert seen[0] < len(list(tmp_path.glob("a/parts/n*")))
    assert result.replications.equals(local.replications)
    stored = pd.read_csv(tmp_path / "b/replications.csv", dtype=str)
    assert list(map(float, stored.estimate)) == local.replications.estimate.tolist()


def test_coverage_is_among_the_estimates_that_have_an_interval():
    rows = {"estimator": "gmm", "n": 100, "lags": 1, "replication": range(4), "parameter": "x"}
    rows |= {"truth": 0.0, "estimate": [0.1, 3.0, 0.1, 0.1], "std_err": [1, 1, np.nan, 1]}
    rows |= {"converged": True, "on_boundary": False, "error": ""}
    study = Study(pd.DataFrame(rows), None)
    assert study.coverage["x"].item() == pytest.approx(2 / 3)
    assert study.overview["no_interval"].item() == 0.25


def test_a_function_is_an_estimator(example, tmp_path):
    def as_theta(returns):
        return fm.fit(returns, noise=example.noise).params.to_numpy() * np.repeat([-1, 1], [4, 6])

    own = {"gmm": "gmm", "result": lambda x: fm.fit(x, noise=example.noise), "theta": as_theta}
    options = {"sizes": 20_000, "replications": 3, "seed": 0, "progress": False}
    rows = fm.study(example, estimators=own, out=tmp_path, **options).replications
    by_label = dict(iter(rows.groupby("estimator")))
    for label in ("result", "theta"):
        np.testing.assert_array_equal(by_label[label].estimate, by_label["gmm"].estimate)
    np.testing.assert_array_equal(by_label["result"].std_err, by_label["gmm"].std_err)
    assert by_label["theta"].std_err.isna().all()
    assert fm.study(example, estimators=own, out=tmp_path, **options).replications.equals(rows)
    with pytest.raises(ValueError, match="gave 3 parameters"):
        fm.study(example, estimators=lambda x: [1, 2, 3], **options)


def test_a_study_fits_the_multipliers_that_it_simulates(monkeypatch):
    asked, estimate = [], bootstrap.estimate
    monkeypatch.setattr(bootstrap, "estimate", lambda *args: asked.append(args) or estimate(*args))
    fm.study(with_multipliers(2), sizes=500, replications=1, seed=0, progress=False)
    assert [options["multipliers"] for _, _, options in asked] == [True]
