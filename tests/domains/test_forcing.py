"""Position, time and growth."""

import jax.numpy as jnp
import numpy as np
import pytest
from PIL import Image
from scipy import signal

import jaxturing as jt

pytestmark = pytest.mark.unoptimised
FORCED = "laplacian(u) + cos(x)*(cos(t) + sin(t))"  # u = cos x · sin t


def test_a_manufactured_solution_converges_at_second_order(written):
    """u = exp(x·sin t), with walls that follow it."""
    model = written(
        "laplacian(u) + (x*cos(t) - sin(t)^2)*exp(x*sin(t))",
        "initial.u = 1",
        'boundary.u = { left.flux = "-sin(t)", right = "exp(sin(t))" }',
    )
    errors = []
    for grid in (jt.Grid(8, 1.0), jt.Grid(16, 1.0)):
        run = jt.simulate(model, grid, 2, rtol=1e-6)
        exact = np.exp(np.outer(np.sin(run.times), grid.axes[0]))
        errors.append(abs(run.fields["u"] - exact).max())
    assert errors[1] < 2e-3 and errors[0] / errors[1] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    ("options", "order"),
    [({"solver": "chebyshev"}, 2), ({"solver": "exponential"}, 4), ({"noise": 0.0}, 2)],
)
def test_solvers_keep_their_order_in_time(written, options, order):
    cells = 8 if "noise" in options else 32  # so that Chebyshev's steps are stiff
    model = written(FORCED, "initial.u = 0", signed=True)
    grid = jt.Grid(cells, 2 * np.pi, method="spectral")
    exact = np.cos(grid.axes[0]) * np.sin(4)
    steps = (0.4, 0.2) if order > 2 else (0.05, 0.025)
    coarse, fine = (
        abs(jt.simulate(model, grid, 4, dt=dt, frames=2, **options).final["u"] - exact).max()
        for dt in steps
    )
    assert np.log2(coarse / fine) > order - 0.2


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("where(t > 512 and t < 512.001, 1000, 0)", 1),
        ("exp(-(t - 333)^2)/sqrt(pi)", 1),
        ("where((t - 437)^2 < 0.01, 5, 0)", 1),
        ("max(0, 1 - (t - 437)^2/0.09)", 0.4),
        ("where(mod(t, 300) > 299.9, 10, 0)", 3),
    ],
)
def test_a_step_from_rest_does_not_pass_over_a_pulse(written, pulse, area):
    run = jt.simulate(written(pulse, "initial.u = 1"), time=1000)
    assert run.final["u"] == pytest.approx(1 + area, rel=1e-4)


def test_a_python_model_keeps_its_clock_when_carried_on():
    def forced(y, p, space):
        return space.laplacian(y[0]) + jnp.cos(space.x) * (jnp.cos(space.t) + jnp.sin(space.t))

    model = jt.Model(forced, "u", initial={"u": lambda x: 0 * x}, signed=True)
    grid = jt.Grid(8, 2 * np.pi, method="spectral")
    run = jt.simulate(model, grid, 5, initial=jt.simulate(model, grid, 2))
    np.testing.assert_allclose(run.final["u"], np.cos(grid.axes[0]) * np.sin(5), atol=1e-4)


def test_declared_names_keep_their_meaning(written):
    model = written(
        {"x": "t*mean - x", "y": "integral - y"}, "parameters = { t = 2, mean = 3, integral = 4 }"
    )
    assert jt.analyze(model).state.values == pytest.approx({"x": 6, "y": 4})


def test_starts_are_seeded_and_may_use_each_other(written):
    model = written(
        {"u": "2 - u", "v": "1 - v", "w": "3 - w", "q": "5 - q"},
        'definitions.draw = "random()"',
        'initial = { u = "u + draw + x", v = "u - draw", w = "normal() - normal()" }',
    )
    grid = jt.Grid(20_000, 1.0)
    first, again, other = (
        {k: f[0] for k, f in jt.simulate(model, grid, 1e-3, seed=seed).fields.items()}
        for seed in (1, 1, 2)
    )
    np.testing.assert_allclose(first["v"], 2 + grid.axes[0])
    assert (first["u"] - first["v"]).std() == pytest.approx(12**-0.5, rel=0.02)
    assert first["w"].std() == pytest.approx(2**0.5, rel=0.02)
    assert np.ptp(first["q"]) == pytest.approx(0.1, rel=0.01)
    assert (first["u"] == again["u"]).all() and (first["u"] != other["u"]).all()


def test_a_mode_on_a_growing_line_converges_at_second_order(written):
    model = written("laplacian(u)", 'initial.u = "1 + cos(pi*x)"')
    errors = []
    for cells in (8, 16):
        grid = jt.Grid(cells, 1.0, "no-flux", growth="exp(2*t)")
        run = jt.simulate(model, grid, 1, rtol=1e-6)
        ripple = np.exp(-(np.pi**2) * (1 - np.exp(-4)) / 4)
        exact = np.exp(-2) * (1 + ripple * np.cos(np.pi * grid.axes[0]))
        errors.append(abs(run.final["u"] - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.2)
    assert run.wavelength == pytest.approx(2 * np.e**2)


def test_each_axis_grows_at_its_own_rate_and_is_drawn_so(written, tmp_path):
    model = written("laplacian(u)", 'initial.u = "2 + cos(x)*cos(y)"')
    grid = jt.Grid((4, 4), np.pi, "no-flux", "spectral", growth=["1 + t", 1])
    run, (x, y) = jt.simulate(model, grid, 1, frames=3), grid.coordinates
    exact = (2 + np.exp(-1.5) * np.cos(x) * np.cos(y)) / 2
    np.testing.assert_allclose(run.final["u"], exact, rtol=1e-3)
    np.testing.assert_allclose(run.plot().axes[0].images[0].get_extent(), [0, 2 * np.pi, 0, np.pi])
    run.animate(tmp_path / "run.gif")
    blank = []
    with Image.open(tmp_path / "run.gif") as film:
        for frame in (0, 2):
            film.seek(frame)
            blank.append((np.asarray(film.convert("L")) > 250).mean())
    assert blank[0] > blank[1] + 0.1


@pytest.mark.slow
def test_peaks_double_on_a_slowly_growing_line(written):
    """Crampin, Gaffney and Maini, "Reaction and diffusion on growing domains"."""
    rates = {"u": "0.1 - u + u^2*v + laplacian(u)", "v": "0.9 - u^2*v + 100*laplacian(v)"}
    grid = jt.Grid(384, 20.0, "no-flux", growth="exp(0.001*t)")
    run = jt.simulate(written(rates), grid, 2400, frames=[300, 900, 1600])
    peaks = [len(signal.find_peaks(u, prominence=1)[0]) for u in run.fields["u"][1:]]
    assert peaks == [1, 2, 4, 8]


def test_a_mean_acts_on_the_uniform_mode_alone(written):
    model = written("laplacian(u) + u - 3*mean(u)", 'initial.u = "1 + cos(x)"', signed=True)
    np.testing.assert_allclose(jt.dispersion(model, [0, 1e-9, 2]).real, [-2, 1, -3])
    state = jt.analyze(model).state
    assert (state.regime, state.wavenumber, state.growth_rate) == ("turing", 0, 1)
    assert state.bands == [pytest.approx((0, 1))]
    grid = jt.Grid(8, 2 * np.pi, method="spectral")
    final = jt.simulate(model, grid, 1).final["u"]
    np.testing.assert_allclose(final, np.exp(-2) + np.cos(grid.axes[0]), atol=1e-4)


def test_an_integral_takes_the_volume_of_its_domain(written):
    model = written("laplacian(u) + 1 - integral(u)", "domain = { shape = [4, 4], size = [2, 3] }")
    assert jt.analyze(model).state.values["u"] == pytest.approx(1 / 6)
    assert jt.analyze(model, size=4).state.values["u"] == pytest.approx(1 / 4)
    assert jt.analyze(model.at(volume=5)).state.values["u"] == pytest.approx(1 / 5)
    ball = jt.Grid(8, 1.0, symmetry="ball")
    run = jt.simulate(model, ball, 5, initial=[0.0], frames=2)
    np.testing.assert_allclose(run.final["u"], 3 / (4 * np.pi), rtol=1e-4)


def test_analysis_says_what_to_freeze_and_can_then_vary_it(written):
    rates = {"u": "0.1 - u + u^2*v + laplacian(u)", "v": "0.9 - u^2*v + (t + x/5)*laplacian(v)"}
    model = written(rates)
    with pytest.raises(jt.InputError, match=r"depends on x and t.*--at x=… --at t=…"):
        jt.analyze(model)
    swept = jt.sweep(model.at(x=20), {"t": [1, 5]})
    assert swept.labels("regime").tolist() == ["stable", "turing"]
    with pytest.warns(jt.JaxturingWarning, match="no longer converges"):
        written("1 - u - div(u*[x])").at(x=1)
    critical = ((1 + np.sqrt(1.8)) / 0.8) ** 2
    assert float(jt.threshold(model.at(x=20, t=1), "x")) == pytest.approx(5 * (critical - 1))
