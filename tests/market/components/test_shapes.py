"""Arrays of the wrong shape, as a damaged file may hold, never reach a kernel."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fastmucogarch._core.returns import Returns
from fastmucogarch._market.components.model import ComponentProcess
from fastmucogarch._market.components.riskless import WithRiskless
from naive_components import with_multipliers

MODEL = with_multipliers(3)
SHAPES = st.lists(st.integers(0, 4), max_size=3).map(tuple)


@settings(max_examples=100)
@given(st.sampled_from(["mean_volatility", "table", "market"]), SHAPES)
def test_a_saved_model_with_a_wrong_shape_is_refused(name, shape):
    document = MODEL.to_document()
    owner = document if name in document else document["multipliers"]
    assume(shape != np.shape(owner[name]))
    owner[name] = np.resize(owner[name], shape).tolist()
    with pytest.raises(ValueError, match=r"mean_volatility|multipliers"):
        ComponentProcess.from_document(document)


@settings(max_examples=100)
@given(
    st.sampled_from([MODEL, WithRiskless(riskless=(1,), **MODEL.arguments())]),
    st.sampled_from(["Y", "pending_mean", "pending_covariance", "averages"]),
    st.none() | SHAPES,
)
def test_a_state_with_a_wrong_shape_is_refused(model, name, shape):
    state = model.first_state()
    assume(shape != getattr(state, name).shape)
    state = state._replace(**{name: None if shape is None else np.ones(shape)})
    with pytest.raises(ValueError, match="has shape"):
        model.filter_steps(Returns(np.ones((2, 3))), state)
    with pytest.raises(ValueError, match="has shape"):
        model.predict(state, 2)


@pytest.mark.parametrize(("values", "scales"), [((5, 2), (5, 2)), ((5, 3), (4, 3))])
def test_steps_with_a_wrong_shape_are_refused(values, scales):
    with pytest.raises(ValueError, match="has shape"):
        MODEL.filter_steps(Returns(np.ones(values), scales=np.ones(scales)), MODEL.first_state())


@pytest.mark.parametrize("riskless", [(3,), (-1,), (0, 1, 2), (0.5,)])
def test_riskless_columns_that_the_model_lacks_are_refused(riskless):
    with pytest.raises(ValueError, match="not some of 3 columns"):
        WithRiskless(riskless=riskless, **MODEL.arguments())
