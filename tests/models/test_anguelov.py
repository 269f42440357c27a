"""Conspecific support against values computed apart from this package."""

import numpy as np
import pytest
from pytest import approx

import jaxturing as jt

PAIR, RING = jt.load_model("anguelov_pair"), jt.load_model("anguelov_ring")
P, Q, THETA = 0.65883994, 1.30315762, 1.64079797


def test_single_species_states_and_invasion_rates():
    states = [state for state in jt.analyze(PAIR).states if len(state.invasion_rates) == 1]
    states.sort(key=lambda state: state.values["v"])
    assert [(state.values, state.invasion_rates) for state in states] == [
        (approx({"u": P, "v": 0}, abs=1e-8), approx({"v": 1 - 2 * P}, abs=2e-8)),
        (approx({"u": 0, "v": Q}, abs=1e-8), approx({"u": 1 - Q}, abs=1e-8)),
    ]


@pytest.mark.parametrize(("state", "beta"), [([P, 0], 2 / 9), ([0, Q], 1 / 4)])
def test_invasion_fails_at_the_critical_support(state, beta):
    assert jt.equilibrium(PAIR, jt.Grid(()), state).threshold("beta", (0, 5)) == approx(beta, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("state", "beta"), [([P, 0], 2 / 9), ([0, Q], 1 / 4)])
def test_the_general_search_finds_the_same(state, beta):
    (found,) = jt.threshold(PAIR, "beta", state=state).thresholds
    assert found[:4] == (approx(beta, 1e-9), 0, "transcritical", "below")


def test_theorems_1_and_2():
    (case,) = jt.paper_conditions(PAIR).cases
    expected = {"p": P, "q": Q, "beta_1": 2 / 9, "beta_2": 1 / 4, "beta_crit": 1 / 4}
    assert case.values == approx(expected, abs=1e-8)
    for beta, invades in {0: [True, True], 0.24: [True, False], 0.26: [False, False]}.items():
        (case,) = jt.paper_conditions(PAIR.set(beta=beta)).cases
        assert [condition.holds for condition in case.conditions] == invades
        assert case.agrees
    (case,) = jt.paper_conditions(PAIR.set(mu=0.07, beta=1e4)).cases
    assert case.values["beta_crit"] == np.inf
    assert case["Theorem 1, u"].holds


@pytest.mark.slow
def test_any_growth_rates():
    model = jt.anguelov_pair_model(
        lambda u, v, p: 1 - u**2 - p.b * v, lambda u, v, p: 2 - u - v, {"b": 0.4, "mu2": 1.0}
    )
    (case,) = jt.paper_conditions(model).cases
    assert [condition.margin for condition in case.conditions] == approx([0.2, 1])
    (case,) = jt.paper_conditions(model.set(beta2=1)).cases
    assert case.values == approx({"p": 1, "q": 1 + np.sqrt(3)})
    assert not case.holds and case.agrees
    with pytest.raises(jt.InputError, match="g2 = None"):
        jt.anguelov_pair_model(abs, None)


def test_the_alternating_state_of_the_ring():
    state = jt.equilibrium(RING, jt.Grid(100), np.resize([1.6, 0.01], 100))
    np.testing.assert_allclose(state.fields["u"], np.resize([THETA, 0], 100), atol=1e-8)
    np.testing.assert_allclose(state.eigenvalues, np.repeat([-0.28159594, -31.2682887], 50), 2e-8)
    assert state.regime == "stable"
    assert state.threshold("beta", (0, 5)) == approx(2 / 7, 1e-9)


@pytest.mark.parametrize(("beta", "attracts"), [(0, False), (0.28, False), (0.29, True)])
def test_theorem_4(beta, attracts):
    (case,) = jt.paper_conditions(RING.set(beta=beta)).cases
    assert (case.holds, case.found) == (attracts, attracts)
    assert case.values["beta_crit"] == approx(2 / 7)


def test_the_uniform_ring_is_stable():
    state = jt.analyze(RING).state
    assert (state.values["u"], state.regime) == (approx(0.82997819, abs=1e-8), "stable")
    assert (state.wavelength, state.growth_rate) == approx((2, -0.024519), abs=1e-6)


@pytest.mark.parametrize(
    ("preset", "wavelength", "growth"), [("fig6", 4.013977, 0.327990), ("fig7", 3.023750, 0.148789)]
)
def test_the_continuum(preset, wavelength, growth):
    state = jt.analyze(jt.load_model("anguelov", preset)).state
    assert (state.values["u"], state.regime) == (approx(THETA, abs=1e-8), "turing")
    assert (state.wavelength, state.growth_rate) == approx((wavelength, growth), abs=1e-6)


@pytest.mark.parametrize(("preset", "peaks", "least"), [("fig6", 10, 0), ("fig7", 13, 0.37)])
@pytest.mark.slow
def test_the_continuums_patterns(preset, peaks, least):
    """A stencil's kernels are of second order: on 256 cells the minimum is 0.005 too high."""
    u = jt.simulate(jt.load_model("anguelov", preset), jt.Grid(512, 40.0), 150).final["u"]
    assert np.abs(np.fft.rfft(u))[1:].argmax() + 1 == peaks
    assert u.min() == approx(least, abs=0.005)


@pytest.mark.unoptimised
def test_empty_ground_beside_a_crowd_stays_empty():
    grid = jt.Grid(256, 40.0)
    x = grid.axes[0]
    start = 30 * np.maximum(0, 1 - ((x - 20) / 2) ** 2) ** 2
    model = jt.load_model("anguelov")
    u = jt.simulate(model, grid, 1e-3, initial=start).fields["u"]
    # Here seeds arrive but the resource is overdrawn: eq. 16 alone would go negative.
    edge = (start == 0) & (np.abs(x - 20) < 2.3)
    assert edge.any() and u.min() == 0
    assert not u[:3, edge].any()
