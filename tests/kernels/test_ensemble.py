"""The gradients in vector lanes equal those that are taken one series at a time."""

import numpy as np
import pytest

from examples import random_model
from fastmucogarch._engine.estimators import indirect as ensemble
from fastmucogarch._engine.estimators.qml_likelihood import Likelihood, gradients
from fastmucogarch._engine.parameters import parameters
from naive import assert_close


@pytest.mark.parametrize(("dim", "free_noise", "recorded"), [(1, False, 10**6), (2, True, 9000)])
def test_lanes_give_each_series_its_own_gradient(dim, free_noise, recorded, monkeypatch):
    monkeypatch.setattr(ensemble, "_MOST_RECORDED", recorded)
    model, params = random_model(dim, 0), parameters(dim, "full")
    likelihood = Likelihood(params, model.noise, model.delta, free_noise, None)
    maps = likelihood.differentiated(likelihood.point(params.theta(model.A, model.B, model.C)))
    paths = model.simulate_paths(5, 300, seed=0).returns
    paths[2, 100] *= 40
    paths.flags.writeable = False
    expected = [gradients(maps, path, None, np.eye(2))[1] for path in paths]
    assert_close(ensemble._in_lanes(maps, list(paths), None, np.eye(2)), expected, 1e-8)
