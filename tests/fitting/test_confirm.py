"""The confirming run, on its own and in 1D."""

import math

import numpy as np
import pytest

import jaxturing as jt
from jaxturing.analysis.modes import mode_near
from jaxturing.analysis.report import State, describe
from jaxturing.analysis.system import system_of
from jaxturing.errors import warn
from jaxturing.fitting import confirm
from jaxturing.fitting.history import History

STUCCHI = jt.load_model("stucchi")
TABLE3 = (0.01453573591, 0.09910776322)


def state_of(model, values):
    system = system_of(model, 1)
    return describe(system, mode_near(system, np.array(values)))


def grow(model, values, **options):
    return confirm.grow(model, state_of(model, values), 1, **options)


def history_of(field):
    """Of `field(x, t)` on a ring of 12 wavelengths, both in the fastest mode's units."""
    state = State(
        {"u": 1.0}, "turing", 2 * math.pi, 1.0, 1.0, 0, 0, False, [], {}, {}, [], {}, None, ()
    )
    grid = jt.Grid(384, 12.0)
    history = History(grid, state)
    for t in np.linspace(0, 40, 161):
        history.add(t, field(grid.axes[0], t)[None])
    return history


def wave(x):
    return np.cos(2 * math.pi * x)


def rise(t):
    return 0.5 / (1 + np.exp(6 - t))


@pytest.mark.parametrize(
    ("field", "settled"),
    [
        (lambda x, t: 1 + rise(t) * wave(x - 0.7 * t), True),
        (lambda x, t: 1 + rise(t) * wave(x) * np.cos(5 * t + 0.3), True),
        (lambda x, t: 1 + 1e-3 * np.exp(t / 8) * wave(x), False),
        (lambda x, t: 1 + rise(t) * ((40 - t) * wave(x) + t * wave(x * 10 / 12)) / 40, False),
    ],
    ids=["travelling", "standing", "growing", "coarsening"],
)
def test_a_pattern_settles_when_its_statistics_do(field, settled):
    history = history_of(field)
    assert history.has_settled() == settled
    assert history.burst() is None
    assert history.invader() is None
    assert not history.has_collapsed()


def test_bursts_out_of_step_are_seen():
    def field(x, t):
        return (1 + rise(t) * wave(x)) * 10 ** (2 * rise(t) * np.sin(t + math.pi * (x // 3) / 2))

    species, low, high = history_of(field).burst()
    assert (species, low, high) == pytest.approx((0, 0.1, 10), rel=0.02)


def test_a_state_that_overruns_the_pattern_is_named():
    def field(x, t):
        return np.where(x < (t - 10) / 4, 3.0, 1 + rise(t) * wave(x))

    history = history_of(field)
    assert history.invader() == pytest.approx([3])
    assert not history.has_settled()


@pytest.mark.slow
def test_just_past_onset_the_fastest_mode_forms():
    """It grows at 8e-5, while the kinetics oscillate at 0.3."""
    run, wavelength, fault = grow(STUCCHI, TABLE3)
    assert wavelength == pytest.approx(29.238296, rel=0.005)
    assert (fault, run.ok, run.wavelength) == (None, True, wavelength)
    assert run.times[0] == 0
    again, other = grow(STUCCHI, TABLE3).run, grow(STUCCHI, TABLE3, seed=1).run
    assert np.array_equal(again.final["u"], run.final["u"])
    assert not np.array_equal(other.final["u"], run.final["u"])


@pytest.mark.slow
def test_a_run_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(confirm, "_WORK", 5e7)
    with pytest.warns(jt.JaxturingWarning, match="had not settled"):
        run, wavelength, fault = grow(STUCCHI, TABLE3)
    assert wavelength == pytest.approx(29.238296, rel=0.02)
    assert (fault, jt.RUN_STATUSES[run.status]) == (None, "out of steps")


@pytest.mark.slow
def test_stucchis_figure_8_collapses():
    _, wavelength, fault = grow(STUCCHI.preset("fig8"), (0.06192905306, 0.002536115721))
    assert wavelength is None
    assert "collapses" in fault
    assert "u = 0, v = 0.9." in fault


@pytest.mark.slow
def test_brigattis_predators_burst():
    run, wavelength, fault = grow(jt.load_model("brigatti"), (4e4, 8e4))
    assert "bursts" in fault
    assert "predator" in fault
    assert wavelength == pytest.approx(1 / 6, rel=0.1)  # six peaks on the paper's ring
    assert min(frames.min() for frames in run.fields.values()) >= 0


@pytest.mark.slow
def test_a_model_that_nothing_saturates_blows_up():
    def unsaturated(y, p, space):
        """Swift–Hohenberg, with the sign of the cubic term reversed."""
        (u,) = y
        curvature = space.laplacian(u)
        return ((p.r - 1) * u - 2 * curvature - space.laplacian(curvature) + u**3,)

    model = jt.Model(unsaturated, species=("u",), params={"r": 0.5}, signed=True)
    _, wavelength, fault = grow(model, (0.0,))
    assert wavelength is None
    assert "blows up" in fault


def match_runs(monkeypatch, forms, observed, free, **options):
    """A fit of Rietkerk's model, if its runs had the wavelength `forms(parameters, fastest)`."""
    runs = []

    def fake(model, state, *_):
        runs.append(forms(model.params, state.wavelength))
        warn(f"run {len(runs)}")
        return confirm.Confirmation(None, runs[-1], None if runs[-1] else "it collapses.")

    monkeypatch.setattr(confirm, "grow", fake)
    model = jt.load_model("rietkerk", R=1.05)
    with pytest.warns(jt.JaxturingWarning) as caught:
        fit = jt.fit_wavelength(model, observed, free, match="simulation", starts=4, **options)
    assert sum(str(each.message).startswith("run") for each in caught) == 1  # the answer's own
    return fit, runs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forms", "observed", "free"),
    [
        (lambda p, fastest: 6 * fastest**0.5, 70, "Do"),
        (lambda p, fastest: 0.05 * fastest**1.8, 70, "Do"),
        (lambda p, fastest: 10 * p["Do"] ** 0.3, 80, "R,Do"),
        (lambda p, fastest: 0.8 * fastest, 40, "R"),
        (lambda p, fastest: fastest * 1.3 if p["Do"] > 250 else None, 80, "Do"),
    ],
    ids=["shallow", "steep", "misleading", "shorter than any mode", "near a collapse"],
)
def test_runs_are_matched_however_they_follow_the_fastest_mode(monkeypatch, forms, observed, free):
    fit, _ = match_runs(monkeypatch, forms, observed, free)
    assert fit.simulated_wavelength == pytest.approx(observed, rel=0.02)
    assert (fit.converged, fit.explained) == (True, True)


def test_a_change_of_scale_needs_no_new_run(monkeypatch):
    fit, runs = match_runs(monkeypatch, lambda p, fastest: 0.5 * fastest, 100, "scale")
    assert (fit.simulated_wavelength, fit.wavelength) == pytest.approx((100, 200))
    assert len(runs) == 2  # one of each size


def test_the_nearest_run_is_returned_if_none_can_match(monkeypatch):
    bounds = {"Do": (10, 400)}
    fit, _ = match_runs(monkeypatch, lambda p, _: 2.5 * p["Do"] ** 0.5, 100, "Do", bounds=bounds)
    assert fit.parameters["Do"] == pytest.approx(400)
    assert (fit.converged, fit.explained) == (False, False)
    (objection,) = fit.objections
    assert "50% shorter than the observed 100. No run came nearer." in objection


@pytest.mark.slow
def test_rietkerks_gap_is_stated_and_then_closed():
    model = jt.load_model("rietkerk", R=1.02)
    with pytest.warns(jt.JaxturingWarning, match=r"\d\d% shorter than the observed 100.*--match"):
        linear = jt.fit_wavelength(model, 100, "scale")
    assert linear.to_dict()["explained"] is False
    fit = jt.fit_wavelength(model, 100, "scale", match="simulation")
    assert fit.explained
    assert fit.run.grid.size[0] * fit.scale > 100 * fit.observed
    # A larger, finer run from another seed settles at about 44 m.
    assert fit.scale == pytest.approx(100 / 44, rel=0.05)
