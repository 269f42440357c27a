"""The Busse balloon against closed forms, finite differences and whole rings."""

import jax
import numpy as np
import pytest
from pytest import approx

import jaxturing as jt

pytestmark = pytest.mark.unoptimised


def swift_hohenberg(y, p, space):
    u, curvature = y[0], space.laplacian(y[0])
    return (p.r - 1) * u - 2 * curvature - space.laplacian(curvature) - u**3


def ginzburg_landau(y, p, space):
    a = y[0] + 1j * y[1]
    bend = space.laplacian(y[0]) + 1j * space.laplacian(y[1])
    rate = (p.mu + 1j) * a + (1 + 1j * p.b) * bend - (1 + 1j * p.c) * (y[0] ** 2 + y[1] ** 2) * a
    return rate.real, rate.imag


SH = jt.Model(swift_hohenberg, "u", {"r": 1e-3}, signed=True)


def at_present(model, parameter, **options):
    now = float(model.params[parameter])
    return jt.balloon(model, parameter, (now, now * 1.0001), rows=2, **options)


def widths(found):
    """Of the stable band and of the neutral one, in wavenumber."""
    neutral = [1 / length for value, length in found.neutral if value == found.present]
    return np.ptp(np.divide(1, found.stable_wavelengths)), np.ptp(neutral)


@pytest.mark.parametrize(
    ("name", "parameter"),
    [("schnakenberg", "dv"), pytest.param("anguelov", "beta", marks=pytest.mark.slow)],
)
def test_the_eckhaus_band_tends_to_a_root_third_of_the_neutral_one(name, parameter):
    model = jt.load_model(name)
    found = at_present(
        model.set({parameter: 1.0002 * jt.threshold(model, parameter).value}), parameter
    )
    assert np.divide(*widths(found)) == approx(3**-0.5, 2e-3)
    assert {point.kind for point in found.boundary} == {"eckhaus"}


def test_the_zigzag_edge_tends_to_one():
    found = jt.balloon(SH, "r", (1e-3, 0.2), dim=2, rows=2)
    assert [point.kind for point in found.boundary] == ["eckhaus", "zigzag"] * 2
    # Pomeau and Manneville, "Wavelength selection in cellular flows": k = 1 − r²/1024.
    near, far = (2 * np.pi / point.wavelength for point in found.boundary[1::2])
    assert (near, 1 - far) == (approx(1, abs=1e-6), approx(0.2**2 / 1024, 0.05))
    assert 2 * np.pi / found.stable_wavelengths[0] - 1 == approx(np.sqrt(1e-3 / 12), 0.02)


def test_travelling_waves_meet_the_benjamin_feir_edge_with_its_derivatives():
    model = jt.Model(ginzburg_landau, ("u", "v"), {"mu": 1.0, "b": 0.5, "c": -0.4}, signed=True)

    def exact(b, c):
        return 2 * np.pi * ((3 + b * c + 2 * c**2) / (1 + b * c)) ** 0.5

    def edge(b, c):
        found = at_present(model.set(b=b, c=c), "mu", wavelengths=(5, 20))
        assert (found.to_dict()["edges"], len(found.notes)) == (["eckhaus", "limit"], 1)
        return found.stable_wavelengths[0]

    value, slopes = jax.value_and_grad(edge, (0, 1))(0.5, -0.4)
    assert value == approx(exact(0.5, -0.4), 1e-5)
    np.testing.assert_allclose(slopes, jax.grad(exact, (0, 1))(0.5, -0.4), rtol=1e-4)


@pytest.mark.slow
def test_a_hopf_edge_has_the_derivative_of_finite_differences():
    model = jt.load_model("keller_segel", chi=6.0)

    def edges(r):
        return jax.numpy.array(
            [x.wavelength for x in at_present(model.set(r=r), "chi").boundary[:2]]
        )

    assert at_present(model, "chi").to_dict()["edges"] == ["eckhaus", "hopf"]
    np.testing.assert_allclose(
        jax.jacfwd(edges)(1.0), (edges(1.01) - edges(0.99)) / 0.02, rtol=5e-3
    )
    with pytest.raises(jt.InputError, match="jit"):
        jax.jit(edges)(1.0)


@pytest.mark.parametrize(
    ("name", "changes", "parameter", "length", "counts"),
    [
        ("schnakenberg", {}, "dv", 70.0, range(3, 9)),
        pytest.param("brigatti", {"dn": 1e-4}, "dn", 1.0, range(5, 8), marks=pytest.mark.slow),
    ],
)
def test_stable_peaks_are_those_that_a_ring_keeps(name, changes, parameter, length, counts):
    model = jt.load_model(name, **changes)
    found, stable = at_present(model, parameter, length=length), []
    state = jt.fastest_mode(model).state
    for count in counts:
        grid = jt.Grid(96, length, method="spectral")
        phase = 2 * np.pi * grid.axes[0] / length
        wave = 0.5 * np.cos(count * phase) + 0.02 * np.sin(phase + np.cos(2 * phase))
        start = [state[0] * (1 + wave), state[1] * (1 - wave / 2)]
        final = jt.simulate(model, grid, 10_000, initial=start, frames=2).final[model.species[0]]
        stable += [count] * (1 + abs(np.fft.rfft(final)[1:]).argmax() == count).item()
    assert found.stable_peaks == stable != []


@pytest.mark.slow
def test_stripes_in_the_plane_give_way_where_they_do_in_the_cell_of_hexagons():
    model = jt.load_model("guin")
    stripes = jt.follow_branches(model, "d22", (5, 6), kind="stripes", switch=0, step=0.2)[1]
    least = stripes.stable_ranges[0][0]
    found = jt.balloon(model, "d22", (0.99 * least, 1.02 * least), dim=2, rows=2)
    short, long = found.boundary
    assert (short.value, short.kind, long.kind) == (1.02 * least, "transverse", "zigzag")
    assert short.wavelength < stripes.wavelength < long.wavelength


@pytest.mark.slow
def test_bands_outlast_the_uniform_state_and_stay_stable_when_simulated(cli):
    flags = ("--range", 0.6, 0.7, "--rows", 2, "--wavelengths", 10, 80, "--set", "a=0.7")
    record = cli("balloon", "klausmeier", "a", *flags, "--preset", "flat", "--json").json
    assert record["neutral"] == []
    low, _ = record["stable_wavelengths"]
    model = jt.load_model("klausmeier", "flat", a=0.7)
    for length, keeps in ((1.06 * low, True), (low / 1.06, False)):
        grid = jt.Grid(6 * 64, 6 * length, method="spectral")
        x = grid.axes[0]
        bands = (
            5 * np.cos(np.pi * x / length) ** 8 * (1 + 0.01 * np.sin(2 * np.pi * x / length / 6))
        )
        run = jt.simulate(model, grid, 5000, initial=[bands, 0.25], frames=2)
        assert (run.wavelength == approx(length, 0.01)) == keeps


def test_files_and_pictures(cli):
    flags = ("--range", 4, 6, "--rows", 2, "--out", "b.nc", "--plot", "b.png", "--observed", 9)
    record = cli("balloon", "guin", "d22", *flags, "--json").json
    again = jt.load_balloon("b.nc")
    assert [point._asdict() for point in again.boundary] == record["boundary"]
    assert list(again.stable_wavelengths) == record["stable_wavelengths"]
    assert again.model.params["d22"] == 6
    assert len(again.plot(observed=np.linspace(7, 10, 20)).axes) == 2
    none = cli(
        "balloon", "guin", "d22", "--range", 3, 4, "--set", "d22=3", "--rows", 2, "--json"
    ).json
    assert (none["stable_wavelengths"], none["boundary"]) == (None, [])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("guin d23", "Did you mean 'd22'"),
        ("guin d22 --dim 3", "from 1 to 2"),
        ("guin d22 --rows 1", "rows = 1"),
        ("guin d22 --wavelengths 0 5", "above 0"),
        ("guin d22 --length 1e6", "as good as endless"),
        ("guin d22 --observed 3", "Add --plot"),
        ("anguelov_ring beta --wavelengths 2 9", "on a lattice"),
    ],
)
def test_bad_input_is_refused(cli, arguments, words):
    outcome = cli("balloon", *arguments.split())
    assert outcome.code == 2
    assert words in outcome.err
