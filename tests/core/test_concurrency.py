import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numba.core.event import install_recorder
from threadpoolctl import threadpool_info

import fastmucogarch as fm
from examples import theta_of
from platforms import unix_only


@pytest.mark.parametrize("how", [pytest.param("fork", marks=unix_only), "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_pool_after_a_fit_gives_the_same_numbers(returns, fitted, how):
    with multiprocessing.get_context(how).Pool(2) as pool:
        results = pool.map_async(fm.fit, [returns] * 2).get(timeout=200)
    assert results[0].model == results[1].model
    assert results[0].param_cov.equals(fitted.param_cov)
    assert results[0].model == fitted.model


def test_threads_give_the_same_numbers_and_restore_blas(returns, fitted):
    before = [library["num_threads"] for library in threadpool_info()]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n_jobs: fm.fit(returns, n_jobs=n_jobs), [1, 2, -1, 99] * 2))
    assert all(result.param_cov.equals(fitted.param_cov) for result in results)
    assert [library["num_threads"] for library in threadpool_info()] == before


def test_every_kind_of_array_is_taken_unchanged_and_compiles_nothing(example, returns):
    whole = np.rint(20 * returns[:3000])

    def use(x):
        streamed = fm.MomentAccumulator(2).update(x).long_run_covariance()
        theta = np.asarray(theta_of(example), order="F")[::-1].copy()[::-1]
        theta.flags.writeable = False
        fitted = fm.fit(x).objective, fm.GMM(x).objective(theta)
        return *fitted, example.filter(x).loglikelihood, streamed[0, 0]

    expected, frozen = use(whole), whole.copy()
    frozen.flags.writeable = False
    kinds = [frozen, np.asfortranarray(whole), np.repeat(whole, 2, axis=0)[::2], whole.tolist()]
    kinds += [whole.astype(np.float32), whole.astype(np.int32), pd.DataFrame(whole)]
    with install_recorder("numba:compile") as compilations:
        for x in kinds:
            assert use(x) == expected
            assert np.array_equal(x, frozen)
    assert not compilations.buffer
    assert whole.flags.writeable
