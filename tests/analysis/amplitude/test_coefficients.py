"""The coefficients against closed forms and the papers' cases."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxturing as jt
from jaxturing.analysis.amplitude.expansion import expand

pytestmark = pytest.mark.unoptimised

expanded = jax.jit(expand, static_argnames="dim")


def swift_hohenberg(y, p, space):
    (u,) = y
    bent = space.laplacian(u)
    return (p.r * u - u - 2 * bent - space.laplacian(bent) + p.s * u**2 - u**3,)


SWIFT_HOHENBERG = jt.Model(swift_hohenberg, ["u"], {"r": 0.0, "s": 0.5}, signed=True)


@pytest.mark.parametrize("s", [0.0, 0.3, -0.5, 0.84, 0.85])
def test_swift_hohenberg(s):
    at = jt.amplitude_equations(SWIFT_HOHENBERG.set(s=s), state=[0.0])
    expected = [2 * s, 3 - 38 / 9 * s**2, 6 - 5 * s**2, 6 - 12 * s**2]
    assert [at.quadratic, at.cubic, at.cross, at.square] == pytest.approx(expected, abs=1e-9)
    assert at.bifurcation == ("supercritical" if s**2 < 27 / 38 else "subcritical")
    assert at.pattern == {1: "spots", 0: "stripes", -1: "holes"}[np.sign(s)]


def test_swift_hohenberg_stripes_have_the_known_amplitude():
    at = jt.amplitude_equations(SWIFT_HOHENBERG.set(r=0.03, s=0.0), state=[0.0])
    assert at.stripe_amplitude == pytest.approx(np.sqrt(4 * 0.03 / 3))


def test_gradients_and_batches():
    def results(values):
        model = SWIFT_HOHENBERG.set(r=values[0], s=values[1])
        at = jt.amplitude_equations(model, state=[0.0])
        spots_end = at.ranges["spots"][1]
        return at.cubic + at.stripe_amplitude + at.hexagon_amplitude + spots_end, at

    step, here = 1e-6, np.array([0.02, 0.3])
    points = here + step * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    points = np.vstack([points, [2.0, 0.3]])  # unstable at k = 0: a status, and no error
    (total, at), slopes = jax.jit(jax.vmap(jax.value_and_grad(results, has_aux=True)))(points)
    np.testing.assert_allclose(slopes[0], (total[1:5:2] - total[2:5:2]) / (2 * step), rtol=1e-6)
    assert at.applies.tolist() == [True] * 5 + [False]
    assert at.stable["spots"].tolist() == [True] * 5 + [False]
    assert np.isnan(at.cubic[-1])


def test_nonlocal_fisher_equation():
    def fisher(y, p, space):
        (u,) = y
        return (u * (1 - space.convolve(jt.kernels.top_hat(1.0), u)) + p.d * space.laplacian(u),)

    k = brentq(lambda k: np.tan(k) - k / 3, 3.5, 4.5)
    first, second = np.sin(k) / k, np.sin(2 * k) / (2 * k)
    d = -first / k**2
    mean, harmonic = -2 * first, -first / (4 * d * k**2 + second)
    terms = expanded(jt.Model(fisher, ["u"], {"d": d}), jnp.ones(1), k, 1)
    assert terms.cubic == pytest.approx(mean * (1 + first) + harmonic * (first + second))


def test_density_dependent_diffusion_in_either_form():
    def spreading(y, p, space):
        (u,) = y
        flux = p.form * space.diffusion(u, u)
        flux += (1 - p.form) * space.divergence(u * space.gradient(u))
        return (swift_hohenberg(y, p, space)[0] + flux,)

    # ∇·(u∇u) = ∇²u²/2 multiplies u² by −|k|²/2: by 0, −1/2, −1, −3/2 or −2 on the lattices.
    expected = [-1, 3 - 2 / 9, 6 - 3 / 4, 6 - 4]
    for form in (0.0, 1.0):
        model = jt.Model(spreading, ["u"], {"r": 0.0, "s": 0.0, "form": form})
        terms = expanded(model, jnp.zeros(1), 1.0, 2)
        assert terms[:4] == pytest.approx(expected, abs=1e-10)
        assert terms.isotropic


def test_species_that_only_follow_change_nothing():
    def followed(y, p, space):
        bystander, u, follower = y
        return -bystander, swift_hohenberg([u], p, space)[0], 3 * u + u**2 - 2 * follower

    terms = expanded(jt.Model(followed, list("buf"), {"r": 0.0, "s": 0.5}), jnp.zeros(3), 1.0, 2)
    assert terms[:4] == pytest.approx([1, 3 - 38 / 36, 4.75, 3])
    assert terms.shape == pytest.approx([0, 1, 1.5])


@pytest.mark.parametrize(
    ("preset", "delta", "state", "bifurcation"),
    [
        ("table1", 179.4909452, (0.2248349, 0.6314581), "subcritical"),
        ("table2", 18.68795006, (0.4419007, 0.4731549), "subcritical"),
        ("table3", 44.92473681, (0.01453574, 0.09910776), "supercritical"),
        ("table4", 0.3632705971, (0.07222094, 0.001445157), "supercritical"),
        ("fig8", 0.4742954148, (0.06192905, 0.002536116), "subcritical"),
        ("fig10", 0.3944962182, (0.06775774, 0.001918232), "subcritical"),
    ],
)
def test_stucchi_at_onset(preset, delta, state, bifurcation):
    model = jt.load_model("stucchi").preset(preset).set(delta=delta)
    at = jt.amplitude_equations(model, dim=1, state=state)
    assert at.bifurcation == bifurcation
    assert abs(at.distance) < 1e-6


@pytest.mark.parametrize(
    ("preset", "d22", "state", "pattern"),
    [
        ("fig5a", 5.029727, (0.2, 0.4), "holes"),
        ("fig6a", 4.994438, (0.2, 0.4), "holes"),
        ("fig3a", 12.359146, (0.082, 0.368), "spots"),
        ("fig3c", 19.425338, (0.082, 0.368), "spots"),
    ],
)
def test_guin_at_onset(preset, d22, state, pattern):
    at = jt.amplitude_equations(jt.load_model("guin").preset(preset).set(d22=d22), state=state)
    assert (at.bifurcation, at.pattern) == ("supercritical", pattern)


@pytest.mark.slow
def test_brusselator_changes_at_the_known_ratios():
    # With x = a·√(du/dv), q has the sign of 1 − x and g that of −8 + 38x + 5x² − 8x³.
    for x in (0.2, 0.22, 0.99, 1.01, 2.41, 2.43):
        model = jt.load_model("brusselator").set(a=10 * x, b=(1 + x) ** 2, du=1.0, dv=100.0)
        at = jt.amplitude_equations(model)
        assert np.sign(at.quadratic) == np.sign(1 - x)
        assert np.sign(at.cubic) == np.sign(-8 + 38 * x + 5 * x**2 - 8 * x**3)


@pytest.mark.slow
def test_expansion_at_a_threshold_and_its_gradient():
    def stripes_begin(d21):
        at = jt.amplitude_equations(jt.load_model("guin").set(d21=d21), "d22", state=(0.2, 0.4))
        return at.ranges["stripes"][0], at

    (_, at), slope = jax.value_and_grad(stripes_begin, has_aux=True)(0.1)
    assert at.onset == pytest.approx(5.029727, rel=1e-6)
    step = 1e-5
    change = stripes_begin(0.1 + step)[0] - stripes_begin(0.1 - step)[0]
    assert slope == pytest.approx(float(change) / (2 * step), rel=1e-5)
