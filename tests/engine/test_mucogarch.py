import pickle

import numpy as np
import pytest

import fastmucogarch as fm
from examples import changed

pytestmark = pytest.mark.quick


def test_a_model_is_immutable_and_owns_its_matrices(example):
    A = np.array(example.A)
    model = changed(example, A=A)
    A[0, 0] = 9
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model == example
    assert hash(copy) == hash(example)
    with pytest.raises(ValueError, match="read-only"):
        copy.A[0, 0] = 1
    with pytest.raises(AttributeError):
        model.delta = 1


def test_univariate_parameters_convert_both_ways():
    model = fm.MUCOGARCH.from_cogarch(0.04, 0.05, 0.0361)
    assert [model.A.item(), model.B.item(), model.C.item()] == pytest.approx([0.19, -0.025, 0.8])
    assert model.to_cogarch() == pytest.approx((0.04, 0.05, 0.0361))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"C": [[1, 2], [2, 1]]}, "C is not positive definite"),
        ({"C": [[1, 0.5], [0, 1]]}, "C is not symmetric"),
        ({"B": np.eye(3)}, r"B has shape \(3, 3\)"),
        ({"A": [1, 2]}, "A has shape"),
        ({"A": [[np.nan, 0], [0, 1]]}, "A holds nan"),
        ({"delta": 0}, "delta is 0"),
        ({"noise": 4}, "noise is 4"),
    ],
)
def test_bad_parameters_are_named(example, fields, message):
    with pytest.raises(ValueError, match=message):
        changed(example, **fields)


def test_bad_noise_is_named(example):
    with pytest.raises(ValueError, match="rate is -1"):
        fm.CompoundPoisson(rate=-1)
    with pytest.raises(ValueError, match="needs the law of the jumps"):
        changed(example, noise=fm.LevyMoments(1, 1, 0.25)).simulate(10)
    with pytest.raises(ValueError, match="dim 2"):
        example.to_cogarch()
