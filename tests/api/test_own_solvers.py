"""The manual's ways to minimise the GMM criterion with other solvers."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import fastmucogarch as fm

MANUAL = (Path(__file__).parents[2] / "docs/fitting.md").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::fastmucogarch.ModelWarning")
@pytest.mark.parametrize("preset", ["example2", "sap_siemens"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_manuals_lbfgsb_reaches_the_minimum_where_the_plain_call_stalls(preset, seed):
    names = {"np": np, "minimize": minimize}
    exec(re.search(r"^def lbfgsb.*?\n\n\n", MANUAL, re.M | re.S)[0], names)
    model = getattr(fm.presets, preset)()
    n = 100_000 if preset == "example2" else 12_135
    gmm = fm.GMM(model.simulate(n, seed=seed).returns, noise=model.noise)
    lowest = gmm.fit(start=model).objective

    upper = np.triu_indices(2)
    start = np.concatenate([model.A.ravel(), model.B[upper], model.C[upper]])
    with np.errstate(all="ignore"):
        plain = minimize(gmm.objective, start, jac=gmm.gradient, method="L-BFGS-B")
    assert gmm.objective(plain.x) > 1.5 * lowest
    assert gmm.objective(names["lbfgsb"](gmm, model)) == pytest.approx(lowest, rel=1e-3)
