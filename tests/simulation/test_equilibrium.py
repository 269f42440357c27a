"""Non-uniform steady states against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special

import jaxturing as jt


def bistable(y, p, space):
    (u,) = y
    return (p.a * u - u**3 + p.push + space.laplacian(u),)


MODEL = jt.Model(bistable, ["u"], {"a": 1.0, "push": 0.0}, signed=True)
RING = jt.Grid(64, 8.0, method="spectral")
WAVE = np.sin(2 * np.pi * RING.axes[0] / 8)


def test_a_pattern_is_found_though_unstable_and_its_sliding_is_left_out():
    state = jt.equilibrium(MODEL, RING, 0.7 * WAVE)
    # The state is an elliptic function of parameter m, and Lamé's equation gives its spectrum.
    m = optimize.brentq(lambda m: 4 * special.ellipk(m) * np.sqrt(1 + m) - 8, 0, 0.99)
    exact = np.sqrt(2 * m / (1 + m)) * special.ellipj(RING.axes[0] / np.sqrt(1 + m), m)[0]
    np.testing.assert_allclose(state.fields["u"], exact, atol=1e-8)
    leading = [2 * np.sqrt(1 - m + m**2) / (1 + m) - 1, -3 * m / (1 + m), -3 / (1 + m)]
    np.testing.assert_allclose(state.eigenvalues[:3], leading, atol=1e-8)
    assert (state.regime, len(state.eigenvalues)) == ("unstable", 63)


def test_thresholds_and_their_absence():
    rest = jt.equilibrium(MODEL.set(a=-0.7), RING, [0])
    assert rest.threshold("a", (-3, 2)) == approx(0, abs=1e-10)
    with pytest.raises(jt.NoAnswerError, match=r"stays stable for a from -3 to -0.1\."):
        rest.threshold("a", (-3, -0.1))
    with pytest.raises(jt.InputError, match=r"either side of a = -0.7"):
        rest.threshold("a", (1, 2))


def test_a_state_is_followed_up_to_its_fold_and_no_further():
    with pytest.raises(jt.NoAnswerError, match=r"from -0.384\d* to 1, and could not be followed"):
        jt.equilibrium(MODEL, RING, [1]).threshold("push", (-1, 1))


def test_fixed_walls():
    grid = jt.Grid(16, 2.0, "fixed", "spectral", values={"u": 0})
    assert jt.equilibrium(MODEL, grid, [0.1]).growth_rate == approx(1 - np.pi**2 / 4)


@pytest.mark.slow
def test_cells_held_by_a_floor_do_not_count():
    model, grid = jt.load_model("anguelov", L1=0.5, L2=6), jt.Grid(256, 12.0)
    run = jt.simulate(model, grid, 100)
    state = jt.equilibrium(model, grid, run.final)
    assert state.regime == "stable"
    assert state.fields["u"].min() >= 0
    np.testing.assert_allclose(state.fields["u"], run.final["u"], atol=0.05)


def test_a_large_grid_needs_no_matrix():
    line = jt.equilibrium(MODEL, RING, 0.7 * WAVE)
    grid = jt.Grid((64, 80), (8.0, 20.0), method="spectral")
    state = jt.equilibrium(MODEL, grid, 0.7 * WAVE[:, None] + np.zeros(80))
    np.testing.assert_allclose(state.fields["u"].T - line.fields["u"], 0, atol=1e-8)
    across = (2 * np.pi / 20 * np.array([0, 1, 1, 2])) ** 2
    np.testing.assert_allclose(state.eigenvalues, line.growth_rate - across, atol=1e-5)


@pytest.mark.slow
def test_a_tight_cluster_of_eigenvalues_on_a_large_grid():
    def swift_hohenberg(y, p, space):
        curvature = space.laplacian(y[0])
        return -0.9 * y[0] - 2 * curvature - space.laplacian(curvature) - y[0] ** 3

    grid = jt.Grid((96, 96), 200.0, method="spectral")
    state = jt.equilibrium(jt.Model(swift_hohenberg, "u", signed=True), grid, [0])
    assert state.growth_rate == approx(0.1, 0.02)


def test_bad_input_is_refused():
    with pytest.raises(jt.InputError, match="4,000,000 unknowns"):
        jt.equilibrium(MODEL, jt.Grid((2000, 2000)), [0])
    with pytest.raises(jt.InputError, match="shape"):
        jt.equilibrium(MODEL, RING, np.zeros(5))
    never = jt.Model(lambda y, p, space: (1 + y[0] ** 2,), ["u"])
    with pytest.raises(jt.NoAnswerError, match="no non-negative steady state"):
        jt.equilibrium(never, jt.Grid(()), [1.0])
