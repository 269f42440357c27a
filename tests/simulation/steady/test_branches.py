"""Branches against closed forms, the amplitude equations and simulations."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special

import jaxturing as jt

pytestmark = pytest.mark.unoptimised


def swift_hohenberg(y, p, space):
    u, curvature = y[0], space.laplacian(y[0])
    return (p.r - 1) * u - 2 * curvature - space.laplacian(curvature) + p.b * u**2 - u**3


def allen_cahn(y, p, space):
    return p.a * y[0] - y[0] ** 3 + space.laplacian(y[0])


SH = jt.Model(swift_hohenberg, "u", {"r": 0.1, "b": 0.0}, signed=True)
AC = jt.Model(allen_cahn, "u", {"a": 0.5}, signed=True)
BRATU = """
[parameters]
c = 1.0
[equations]
u = "laplacian(u) + c*exp(u)"
[boundary]
u = 0.0
[domain]
shape = [1024]
size = 1.0
"""
TAXIS = """
[parameters]
chi = 4.5
[equations]
u = "u*(1 - u) + laplacian(u) - chi*div(u*grad(v))"
v = "u - v + laplacian(v)"
"""


def values_of(branch, kind):
    return [event.value for event in branch.events if event.kind == kind]


def test_bratus_fold_without_a_matrix(cli, tmp_path):
    (tmp_path / "bratu.toml").write_text(BRATU)
    flags = ("--range", 1, 4, "--step", 0.2, "--json")
    (branch,) = cli("bifurcation", "bratu.toml", "c", "--continue", *flags).json["branches"]
    (fold,) = branch["events"]
    assert (fold["kind"], fold["value"]) == ("fold", approx(3.513830719, abs=1e-5))
    stable = [point["stable"] for point in branch["points"]]
    assert stable == [index <= fold["point"] for index in range(len(stable))]


def test_a_bifurcation_from_a_uniform_state_on_a_grid_is_an_elliptic_function():
    grid = jt.Grid(32, 2 * np.pi, method="spectral")
    uniform, wave = jt.follow_branches(AC, "a", (0.5, 4.5), grid=grid, near=[0], switch=0, step=0.1)
    assert values_of(uniform, "branch point") == approx([1, 4], abs=1e-6)
    assert list(uniform.unstable_modes[[0, -1]]) == [1, 5]
    m = optimize.brentq(
        lambda m: 4 * special.ellipk(m) * np.sqrt((1 + m) / 4.5) - 2 * np.pi, 0, 1 - 1e-9
    )
    peak = abs(np.fft.irfft(np.fft.rfft(wave.fields["u"][-1]), 4096)).max() * 4096 / 32
    assert (wave.parent, wave.value[-1], peak) == (0, 4.5, approx(np.sqrt(9 * m / (1 + m)), 1e-4))


def test_stripes_and_hexagons_near_onset_follow_the_amplitude_equations():
    model = SH.set(b=0.02)
    found = jt.follow_branches(model, "r", (-1e-4, 2.5e-3), step=0.1)
    _, stripes, *hexagons = found[:4]
    assert found.notes == []
    spots = max(hexagons, key=lambda branch: branch.amplitude[-1])
    predicted = jt.amplitude_equations(model.set(r=2.5e-3), "r")
    assert stripes.amplitude[-1] == approx(float(predicted.stripe_amplitude), 1e-3)
    assert spots.amplitude[-1] == approx(float(predicted.hexagon_amplitude), 2e-3)
    assert stripes.stable_ranges[0][0] == approx(float(predicted.ranges["stripes"][0]), 0.02)
    assert spots.stable_ranges == [approx(tuple(map(float, predicted.ranges["spots"])), 0.03)]
    # A mixed mode leads from where spots cease to be stable to where stripes become so.
    mixed = min(found[4:], key=lambda branch: branch.value[-1])
    assert mixed.value[0] == spots.stable_ranges[0][1]
    assert values_of(mixed, "branch point") == approx([stripes.stable_ranges[0][0]], 1e-4)
    assert not mixed.stable[1:-1].any()
    grid, state = spots.grid, spots.state(-1)
    again = jt.equilibrium(model.set(r=2.5e-3), grid, state)
    np.testing.assert_allclose(again.fields["u"], state["u"], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "parameter"), [("guin", "d22"), ("anguelov", "beta"), (TAXIS, "chi")]
)
@pytest.mark.slow
def test_cross_diffusion_kernels_and_taxis_near_onset(name, parameter):
    model = jt.load_model(name)
    onset = float(jt.threshold(model, parameter))
    stripes = jt.follow_branches(model, parameter, (onset / 1.001, onset * 1.001), dim=1, step=0.2)[
        1
    ]
    predicted = jt.amplitude_equations(model.set({parameter: onset * 1.001}), dim=1)
    assert stripes.amplitude[-1] == approx(float(predicted.stripe_amplitude), 3e-3)


def test_snaking():
    grid = jt.Grid(128, 16 * np.pi, "no-flux", "spectral")
    found = jt.follow_branches(SH.set(b=1.8, r=-0.1), "r", (-0.4, 0.005), grid=grid, step=0.15)
    snake = found[-1]
    folds = values_of(snake, "fold")
    # Burke and Knobloch, "Localized states in the generalized Swift–Hohenberg equation".
    assert folds[3:9] == approx([-0.2593, -0.3390] * 3, abs=2e-4)
    assert len(snake.stable_ranges) >= 6
    assert snake.endings[1] == "it joins another branch"
    assert snake.value[-1] == approx(values_of(found[snake.parent], "branch point")[-1], abs=1e-5)


def ginzburg_landau(y, p, space):
    a = y[0] + 1j * y[1]
    bend = space.laplacian(y[0]) + 1j * space.laplacian(y[1])
    rate = (p.mu + 1j) * a + (1 + 1j * p.b) * bend - (1 + 1j * p.c) * (y[0] ** 2 + y[1] ** 2) * a
    return rate.real, rate.imag


def test_a_travelling_wave_has_its_exact_amplitude_and_speed():
    model = jt.Model(ginzburg_landau, ("u", "v"), {"mu": 1.0, "b": 0.5, "c": -0.4}, signed=True)
    wave = jt.follow_branches(model, "mu", (-0.1, 1), dim=1, wavelength=4 * np.pi, step=0.2)[1]
    assert wave.kind == "travelling wave"
    np.testing.assert_allclose(wave.amplitude**2, wave.value - 0.25, atol=1e-7)
    frequency = 1 - 0.5 / 4 + 0.4 * wave.amplitude**2
    np.testing.assert_allclose(abs(wave.speed[1:]), frequency[1:] / 0.5, atol=1e-6)


def test_a_hopf_point_between_walls_that_hold_the_moving_state():
    model, grid = jt.load_model("brusselator", a=2, b=3, du=1, dv=1), jt.Grid(8, 10.0, "fixed")
    event = jt.follow_branches(model, "b", (3, 5.5), grid=grid, step=0.2)[0].events[0]
    damping = (1.6 * np.sin(np.pi / 16)) ** 2
    value = 5 + 2 * damping
    assert event[:4] == ("hopf", approx(value), 0, approx(np.sqrt(4 * value - (4 + damping) ** 2)))


def test_a_conserved_total_follows_the_parameter_that_sets_it():
    model = jt.load_model("keller_segel", "no_growth")
    stripes = jt.follow_branches(model, "K", (0.5, 2), dim=1, wavelength=2 * np.pi, step=0.2)[1]
    assert stripes.value[0] == approx(2 / 1.5)
    np.testing.assert_allclose(stripes.fields["u"].mean(axis=1), stripes.value, rtol=1e-7)
    # With no flux, u is proportional to exp(χv).
    assert np.ptp(np.log(stripes.fields["u"][-1]) - 1.5 * stripes.fields["v"][-1]) < 1e-4
    assert stripes.stable.all()


@pytest.mark.slow
def test_a_simulated_wave_is_taken_up_and_a_predicted_one_keeps_its_speed():
    model, grid = jt.load_model("klausmeier", a=3.0), jt.Grid(32, 16.0, method="spectral")
    run = jt.simulate(model, grid, 300)
    (branch,) = jt.follow_branches(model, "a", (2.8, 3.1), near=run, step=0.2)
    wave = jt.follow_branches(model, "a", (2.8, 3.4), wavelength=16.0, step=0.2)[1]
    assert (branch.fields["n"][0].std(), branch.speed[0]) == approx(
        (wave.fields["n"][-1].std(), wave.speed[-1]), 0.02
    )
    later = jt.simulate(model.set(a=2.8), wave.grid, 2.0, initial=wave.state(-1), rtol=1e-6)
    phases = np.fft.rfft(np.asarray(later.fields["n"])[[0, -1]])[:, 1]
    assert np.angle(phases[0] / phases[1]) * 16 / (2 * np.pi) / 2 == approx(wave.speed[-1], 1e-3)
    with pytest.raises(jt.NoAnswerError, match="travels"):
        jt.equilibrium(model, grid, run.final)


def test_a_branch_that_stalls_keeps_its_points_and_says_why():
    model = jt.Model(lambda y, p, space: 1 + p.a**0.5 - y[0], "u", {"a": 1.0})
    (branch,) = found = jt.follow_branches(model, "a", (-1, 1))
    np.testing.assert_allclose((branch.fields["u"] - 1) ** 2, branch.value, atol=1e-6)
    assert branch.value[0] == approx(0, abs=1e-3)
    assert found.notes == [f"Branch 0 stops at a = {branch.value[0]:.7g}: {branch.endings[0]}."]
    short = jt.follow_branches(SH, "r", (-0.1, 1), dim=1, points=5)
    assert "as many points as were allowed" in short.notes[0]


def test_files_and_pictures(tmp_path):
    grid = jt.Grid((12, 12), 1.0, inside=np.tri(12) > 0)
    bratu = jt.load_model(BRATU)
    for found in (
        jt.follow_branches(SH.set(b=1.8), "r", (-0.5, 0.1), dim=1, step=0.3),
        jt.follow_branches(bratu, "c", (1, 2), grid=grid, step=0.3),
    ):
        found.save(tmp_path / "b.nc", overwrite=True)
        again = jt.load_branches(tmp_path / "b.nc")
        assert again.to_dict() == found.to_dict()
        assert again.data.identical(found.data) == (again.model is not None)
        assert len(again.plot().axes) == 6
    assert np.isnan(again[0].fields["u"][:, 0, 1]).all()
    assert jt.equilibrium(again.model, again[0].grid, again[0].state(0)).regime == "stable"
    with pytest.raises(jt.InputError, match="already exists"):
        found.save(tmp_path / "b.nc")
    with pytest.raises(jt.InputError, match="holds jaxturing branches"):
        jt.load_balloon(tmp_path / "b.nc")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--points 5", "Add --continue"),
        ("--continue --kind squares", "unknown kind 'squares'"),
        ("--continue --kind hexagons --dim 1", "need the plane"),
        ("--continue --range 3 1", "low first"),
        ("--continue --step 2", "too long"),
        ("--continue --out b.csv", r"End its name in .nc"),
        ("--continue --shape 8 --wavelength 3", "for a periodic cell"),
        ("--continue --shape 2048 2048", "8,388,608 unknowns"),
    ],
)
def test_bad_input_is_refused(cli, flags, words):
    outcome = cli("bifurcation", "guin", "d22", *flags.split())
    assert outcome.code == 2
    assert words in outcome.err


def test_an_onset_at_zero_and_a_start_that_fades_to_zero_set_no_scale():
    stripes = jt.follow_branches(SH, "r", dim=1, step=0.2)[1]
    assert stripes.amplitude[-1] == approx(np.sqrt(4 * stripes.value[-1] / 3), 0.01)
    assert stripes.value[-1] > 0.1
    grid = jt.Grid(16, np.pi, "fixed", "spectral", values={"u": 0})
    wave = jt.follow_branches(AC, "a", (0.5, 1.03), grid=grid, switch=0, step=0.2)[1]
    assert abs(wave.fields["u"][-1]).max() == approx(np.sqrt(4 * 0.03 / 3), 0.02)


def test_a_total_follows_its_parameter_between_walls():
    text = """
signed = true
[parameters]
m = 0.0
[equations]
u = "laplacian(u^3 - u - laplacian(u))"
[totals]
u = "u - m"
"""
    grid = jt.Grid(16, 2 * np.pi, "no-flux", "spectral")
    uniform, layer = jt.follow_branches(jt.load_model(text), "m", (-1, 1), grid=grid, step=0.1)
    assert values_of(uniform, "branch point") == approx([-0.5, 0.5], abs=1e-6)
    np.testing.assert_allclose(layer.fields["u"].mean(axis=1), layer.value, atol=1e-8)
    assert (layer.events[-1].kind, abs(layer.value[-1])) == ("branch point", approx(0.5, abs=1e-5))
    # Every endless pattern coarsens, however slowly.
    assert jt.balloon(jt.load_model(text), "m", (0, 0.01), rows=2).boundary == []


def test_between_walls_the_halves_of_a_pitchfork_may_differ():
    model, grid = SH.set(b=0.5, r=-0.01), jt.Grid(24, 2 * np.pi, "no-flux", "spectral")
    _, *halves = jt.follow_branches(model, "r", (-0.01, 0.1), grid=grid, switch=0, step=0.2)
    assert sorted(np.sign(half.fields["u"][-1, 0]) for half in halves) == [-1, 1]
    shorter = jt.Grid(12, np.pi, "no-flux", "spectral")
    assert len(jt.follow_branches(model, "r", (-0.01, 0.1), grid=shorter, switch=0, step=0.2)) == 2
