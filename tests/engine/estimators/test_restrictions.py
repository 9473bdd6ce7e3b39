"""Restrictions in text, against the matrices that they stand for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._engine.estimators.restrictions import parse_restrictions

pytestmark = pytest.mark.quick

NAMES = ["A[1,2]", "A[2,1]", "C[1,2]", "decay[1]"]
UNIT = np.eye(10)


@pytest.mark.parametrize(
    ("text", "matrix", "value"),
    [
        ("A[1,2] = 0, A[2,1] = 0", UNIT[[1, 2]], [0, 0]),
        ("\n  A[1, 2] == 0.1;\n  (A[2,1] = −1e-1),\n", UNIT[[1, 2]], [0.1, -0.1]),
        (["A[1,2] = 0.1", "A[2,1]"], UNIT[[1, 2]], [0.1, 0]),
        ("A[1,1] = A[2,2] = 0.8", [UNIT[0] - UNIT[3], UNIT[3]], [0, 0.8]),
        ("(B[1,1] + B[2,2]) / 2 + 2.4 = 0", [(UNIT[4] + UNIT[6]) / 2], [-2.4]),
        ("1 - C[2,1] * 2 = -3 * (A[1,2] - 0.1)", [3 * UNIT[1] - 2 * UNIT[8]], [-0.7]),
    ],
)
def test_text_gives_the_test_of_its_matrix(fitted, text, matrix, value):
    found, expected = fitted.wald_test(text), fitted.wald_test(matrix, value)
    assert (found.stat, found.df) == pytest.approx((expected.stat, expected.df), rel=1e-10)


@settings(max_examples=50, derandomize=True)
@given(st.lists(st.floats(0.01, 1e6) | st.floats(-1e6, -0.01), min_size=5, max_size=5))
def test_any_weights_come_back(numbers):
    terms = " + ".join(f"{x!r} * {name}" for x, name in zip(numbers, NAMES, strict=False))
    matrix, value = parse_restrictions(f"{terms} = {numbers[-1]!r}", NAMES)
    assert [*matrix[0], *value] == numbers


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A[3,1] = 0", r"names 'A\[3,1\]'; choose from 'A\[1,1\]'"),
        ("A[1,1] * A[2,2] = 1", "not linear"),
        ("1 / A[1,1] = 1", "not linear"),
        ("abs(A[1,1]) = 1", "not linear"),
        ("A[1,1] > 0", "not an equation"),
        ("A[1,1] >= 0", "cannot be read"),
        ("2 A[1,1] = 1", "cannot be read"),
        ("", "cannot be read"),
        ("A[1,1] = 0 A[2,2] = 0", "cannot be read"),
        ("A[1,1] - A[1,1] = 1", "restricts no parameter"),
        ("A[1,1] / 0 = 1", "not finite"),
        ("A[1,1] - 1", 'no "="'),
        ("A[1,1] = 0,5", "restricts no parameter"),
        ("A[1,1] = 1, A[1,1] = 2", "follow from others"),
    ],
)
def test_faulty_text_is_refused_with_its_cause(fitted, text, message):
    with pytest.raises(ValueError, match=message):
        fitted.wald_test(text)


def test_a_value_goes_with_expressions_but_not_with_equations(fitted):
    assert fitted.wald_test("A[1,1] - A[2,2]", 0.1) == fitted.wald_test("A[1,1] - A[2,2] = 0.1")
    with pytest.raises(ValueError, match="leave out value"):
        fitted.wald_test("A[1,1] = 1", 2)


@pytest.mark.filterwarnings("ignore::fastmucogarch.ModelWarning")
def test_the_component_models_labels(returns):
    result = fm.fit(returns[:3000], method="components", components=1, inference="always")
    expected = ((result.params["decay[1]"] - 1) / result.std_err["decay[1]"]) ** 2
    assert result.wald_test("decay[1] = 1").stat == pytest.approx(expected)
