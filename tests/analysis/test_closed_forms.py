"""The Brusselator's analysis against its closed forms, at any scale."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxturing as jt

TRACES = []


def brusselator(y, p, space):
    TRACES.append(None)
    u, v = y
    made = u**2 * v - p.b * u
    return p.a - u + made + p.du * space.laplacian(u), -made + p.dv * space.laplacian(v)


MODEL = jt.Model(brusselator, ("u", "v"), {"a": 2.0, "b": 4.0, "du": 1.0, "dv": 8.0})
seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def growth(a, b, du, dv, k):
    return np.linalg.eigvals([[b - 1 - du * k**2, a**2], [-b, -(a**2) - dv * k**2]]).real.max()


@seeded
@given(st.floats(1.5, 5), st.floats(8, 200), st.floats(-4, 4))
@pytest.mark.slow
def test_the_onset_is_found_at_any_scale(a, ratio, decades):
    du = 10 ** (2 * decades)
    critical = (1 + a / math.sqrt(ratio)) ** 2
    result = jt.threshold(MODEL.set(a=a, b=1.0, du=du, dv=ratio * du), "b")
    assert float(result) == pytest.approx(critical, rel=1e-12)
    assert result.wavenumber**2 == pytest.approx(a / (du * math.sqrt(ratio)), rel=1e-9)
    hopf = result.thresholds[-1]
    assert (hopf.kind, hopf.value) == ("hopf", pytest.approx(1 + a**2, rel=1e-12))
    assert hopf.frequency == pytest.approx(a)


@seeded
@given(st.floats(2, 5), st.floats(0.05, 0.95), st.floats(-4, 4))
def test_the_peak_and_band_match_numpy_at_any_scale(a, share, decades):
    du = 10 ** (2 * decades)
    onset = (1 + a / math.sqrt(8)) ** 2
    values = {"a": a, "b": onset + share * (1 + a**2 - onset), "du": du, "dv": 8 * du}
    state = jt.analyze(MODEL.set(values)).state
    assert state.regime == "turing"
    assert state.values == pytest.approx({"u": a, "v": values["b"] / a}, rel=1e-12)
    below, peak, above = (growth(**values, k=state.wavenumber * f) for f in (0.9999, 1, 1.0001))
    assert below < peak > above
    assert state.growth_rate == pytest.approx(peak, rel=1e-9)
    ((start, end),) = state.bands
    assert [growth(**values, k=k) for k in (start, end)] == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize(("b", "regime"), [(2.0, "stable"), (4.0, "turing"), (6.0, "hopf")])
def test_regimes(b, regime):
    assert jt.analyze(MODEL.set(b=b)).regime == regime


def test_the_dispersion_relation_matches_numpy():
    k = np.linspace(0, 3, 7)
    expected = [growth(2, 4, 1, 8, wavenumber) for wavenumber in k]
    np.testing.assert_allclose(jt.dispersion(MODEL, k).real, expected, rtol=1e-12)


def test_a_range_with_no_threshold_says_so():
    result = jt.threshold(MODEL, "b", (0.5, 2))
    assert result.thresholds == []
    with pytest.raises(jt.NoAnswerError, match=r"no threshold for b from 0\.5 to 2"):
        float(result)


def test_walls_admit_half_periods():
    modes = jt.analyze(MODEL, size=10.0, boundary="no-flux").state.modes
    rates = {(n,): growth(2, 4, 1, 8, n * math.pi / 10) for n in range(1, 20)}
    expected = {index: rate for index, rate in rates.items() if rate > 0}
    assert {mode.index: mode.growth_rate for mode in modes} == pytest.approx(expected)


def test_new_parameter_values_cause_no_recompilation(caplog):
    def work(model):
        jt.analyze(model)
        float(jt.threshold(model, "b"))
        jt.fastest_mode(model)

    work(MODEL)
    TRACES.clear()
    with jax.log_compiles():
        work(MODEL.set(a=2.5, b=5, dv=np.float64(9)))
    assert not TRACES
    assert "Compiling" not in caplog.text


def test_a_model_with_no_state_is_reported_as_such():
    model = jt.Model(lambda y, p, space: 1 + y[0] ** 2 + space.laplacian(y[0]), "u")
    analysis = jt.analyze(model)
    assert analysis.states == []
    with pytest.raises(jt.NoAnswerError, match="no uniform state"):
        _ = analysis.wavelength


def test_each_member_of_a_batch_has_its_own_status():
    def regime(b, du):
        return jt.fastest_mode(MODEL.set(b=b, du=du), state=(2.0, 2.0)).regime

    codes = jax.jit(jax.vmap(regime))(jnp.array([2.0, 4, 4]), jnp.array([1.0, 1, -1]))
    assert [jt.REGIMES[code] for code in codes] == ["stable", "turing", "invalid"]
