"""Numbers past a limit are refused at once, by their name."""

import pytest

import fastmucogarch as fm
from examples import changed
from naive_components import every_term

SWARM = fm.CompoundPoisson(1e9, 1e-9, 1.0)


@pytest.mark.parametrize("power", [400, 5000])
@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda m, x: m.simulate(x), "n"),
        (lambda m, x: m.simulate(-x), "n"),
        (lambda m, x: m.simulate(5, delta=x), "delta"),
        (lambda m, x: m.simulate(5, seed=-x), "seed"),
        (lambda m, x: m.simulate(5, n_jobs=-x), "n_jobs"),
        (lambda m, x: m.simulate(5, scheme=x), "scheme"),
        (lambda m, x: m.simulate(5, y0=[[x, 0], [0, 1]]), "y0"),
        (lambda m, x: m.moments(lags=x), "lags"),
        (lambda m, x: fm.CompoundPoisson(x), "rate"),
    ],
)
def test_a_huge_integer_gets_a_short_message(example, call, name, power):
    with pytest.raises(ValueError, match=rf"^{name} is .{{,100}}$"):
        call(example, 10**power)


def test_counts_that_no_kernel_could_take_are_refused(example):
    with pytest.raises(ValueError, match=r"n is 1e\+30; pass a whole number of at most"):
        example.simulate_chunks(1e30)
    with pytest.raises(ValueError, match="at most 1,000,000"):
        example.simulate(5, scheme="euler", substeps=10**12)


def test_too_many_jumps_are_blamed_on_the_rate_in_a_simulation(example):
    for model in (changed(example, noise=SWARM), every_term(2, SWARM)):
        with pytest.raises(ValueError, match=r"jump rate.*at most 1,000,000"):
            model.simulate(5)
    slow = changed(fm.presets.sap_siemens(), noise=fm.CompoundPoisson(1e7, 1e-7, 1.0))
    with pytest.raises(ValueError, match="Lower the jump rate, or pass y0"):
        slow.simulate(1)
    assert slow.simulate(1, y0=slow.C).returns.all()


@pytest.mark.parametrize("method", ["gmm", "qml", "indirect", "components"])
def test_too_many_jumps_are_blamed_on_the_rate_in_a_fit(returns, method):
    most = "1,000,000" if method == "gmm" else "10,000"
    with pytest.raises(ValueError, match=rf"jump rate.*1e\+08 jumps a step.*at most {most}"):
        fm.fit(returns[:2000], method=method, noise=SWARM)


def test_endless_work_is_refused_before_it_begins(example, returns, fitted):
    with pytest.raises(ValueError, match="1,000,000,000 fits would need"):
        fm.study(example, sizes=1000, replications=10**9)
    with pytest.raises(ValueError, match=r"simulations is .* at most 10,000"):
        fm.fit(returns, method="indirect", simulations=10**9)
    with pytest.raises(ValueError, match=r"replications is .* at most 1,000,000"):
        fitted.bootstrap(10**9)


@pytest.mark.parametrize("jump_var", [1e-300, 1e300])
def test_a_noise_whose_moments_are_out_of_range_is_refused(jump_var):
    with pytest.raises(ValueError, match="fourth moment beyond the range"):
        fm.CompoundPoisson(1 / jump_var, jump_var)
