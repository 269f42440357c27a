"""Parameters from whole pictures. The data are grown on a stencil, and the fits are spectral."""

import dataclasses
from functools import cache

import numpy as np
import pytest

import jaxturing as jt
from jaxturing.fitting.coordinates import free_coordinates
from jaxturing.fitting.pattern import development
from jaxturing.fitting.pattern.descent import Descent, DescentEnd
from jaxturing.fitting.pattern.inputs import observed_fields
from jaxturing.fitting.pattern.minima import FINAL_STEPS
from jaxturing.fitting.pattern.mixture import hedged
from jaxturing.fitting.pattern.picture import evenly_lit, prepare
from jaxturing.fitting.pattern.pixels import pictures_of
from jaxturing.fitting.pattern.routes import EFFORT, setup_of
from jaxturing.fitting.pattern.steady import Steady
from jaxturing.fitting.pattern.verdict import kind_doubts

TRUTH = jt.load_model("schnakenberg", a=0.1, b=0.9, du=1.0, dv=40.0)
FREE = ("du", "dv")
START = TRUTH.set(du=1.5, dv=25.0)
PIXEL, PIXELS = 0.5, 256
USUAL_EFFORT = dict(EFFORT)
pytestmark = [
    pytest.mark.filterwarnings("default::jaxturing.errors.JaxturingWarning"),
    pytest.mark.usefixtures("few_runs"),
]


@cache
def grown():
    """(species, x), each pixel the mean of four cells."""
    grid = jt.Grid(4 * PIXELS, PIXEL * PIXELS, "no-flux")
    run = jt.simulate(TRUTH, grid, 800, state=(1.0, 0.9), frames=2)
    return np.reshape(list(run.final.values()), (2, PIXELS, 4)).mean(axis=2)


def noisy(field, level, seed=0):
    return field + level * np.ptp(field) * np.random.default_rng(seed).normal(size=field.shape)


def picture(values, pixel=PIXEL):
    return jt.read_observation(values, pixel_size=pixel)


def fit(observed, model=START, free=FREE, **options):
    return jt.fit_pattern(model, observed, free, **{"simulate": False, "starts": 2} | options)


def assert_recovers(result, truth, within):
    for name, (low, high) in result.intervals.items():
        assert result.parameters[name] == pytest.approx(truth[name], rel=within)
        assert low < truth[name] < high


def test_one_species_of_unknown_brightness_and_sign(tmp_path):
    result = fit(picture(200 - 40 * noisy(grown()[0], 0.02)))
    assert_recovers(result, TRUTH.params, 0.1)
    assert result.converged
    assert (result.unconstrained, result.objections, result.explained) == ([], [], None)
    assert result.match.gain == pytest.approx(-1 / 40, rel=0.1)
    # Of white noise, the fit's coarser pixels keep their share of the variance.
    noise = (
        0.02 * np.ptp(grown()[0]) / grown()[0].std() * (result.match.observed.size / PIXELS) ** 0.5
    )
    assert result.match.misfit == pytest.approx(noise, rel=0.2)
    result.save(tmp_path / "fit.json")
    assert jt.load_fit(tmp_path / "fit.json").to_dict()["match"] == result.to_dict()["match"]
    assert jt.load_fit(tmp_path / "fit.json").camera == result.camera
    assert (result.basis, result.camera.sign) == ("pixels", -1)
    assert result.camera.gamma == pytest.approx(1, abs=0.15)
    assert len(result.plot().axes) >= 3


def test_two_tones_are_left_to_the_statistics_and_the_seed_decides_them():
    u = grown()[0]
    mask = picture(255.0 * (u > np.median(u)))
    result, again = fit(mask, TRUTH.set(du=1.5), "du"), fit(mask, TRUTH.set(du=1.5), "du")
    assert (result.basis, result.camera.two_tone, result.match.misfit) == ("statistics", True, None)
    low, high = result.intervals["du"]
    assert 0.1 < low < 1 < high < 10
    assert again.intervals == result.intervals


def test_a_given_sign_is_kept_and_the_match_is_of_the_regrown_pattern():
    mask = 255.0 * (grown()[0] > np.median(grown()[0]))
    result = fit(picture(mask), TRUTH.set(du=1.5), "du", sign=-1, simulate=True)
    assert (result.camera.sign, result.camera.sign_probability) == (-1, 1)
    regrown, match = np.asarray(result.run.final["u"]), result.match
    assert match.gain == pytest.approx(-np.ptp(regrown) / 255)
    assert match.offset + match.gain * mask.mean() == pytest.approx(regrown.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("formed", "observed", "doubted"),
    [
        ("mixed", "holes", True),
        ("mixed", "stripes", True),
        ("mixed", "mixed", False),
        ("mixed", None, False),
        ("holes", "holes", False),
        ("holes", "mixed", False),
    ],
)
def test_a_mixed_run_does_not_confirm_the_pictures_kind(formed, observed, doubted):
    doubts = kind_doubts(formed, observed)
    assert [f"the picture shows {observed}" in doubt for doubt in doubts] == [True] * doubted


def test_the_cameras_derivatives_are_those_of_finite_differences():
    shown = observed_fields(TRUTH, picture(noisy(grown()[0] ** 0.7, 0.01)), None, False, None)
    setup = setup_of(TRUTH, free_coordinates(TRUTH, FREE), shown)
    misfit = Steady(setup, pictures_of(shown, None, setup)[1])
    x = np.concatenate([[0, 0], development.prior(1).centre + 0.02, [0]])
    here = misfit.start(x, 1.0, np.array([1.0, 0.9]))
    broken = np.full((len(x), *here.fields.shape), np.nan)  # guesses from which no solve returns
    here = misfit.with_jacobian(misfit.at(x, here)._replace(tangents=broken), 1e-8)
    for step, row in zip(0.05 * np.eye(len(x)), here.jacobian, strict=True):
        more, less = (misfit.at(x + sign * step, here).residuals for sign in (1, -1))
        assert np.abs((more - less) / 0.1 - row).max() < 0.05 * np.abs(row).max()


def test_the_statistics_stand_if_no_minimum_has_a_precision(monkeypatch):
    tangents, tolerances = Steady.tangents, []

    def breaking(self, trial, tolerance):
        tolerances.append(tolerance)
        return tangents(self, trial, tolerance) * (np.nan if tolerance < 1e-5 else 1)

    monkeypatch.setattr(Steady, "tangents", breaking)
    result = fit(picture(noisy(grown()[0], 0.02)))
    assert min(tolerances) < 1e-5
    assert result.basis == "statistics"
    assert_recovers(result, TRUTH.params, 1)


def test_the_statistics_stand_if_every_last_descent_is_lost(monkeypatch):
    run, lost = Descent.run, []

    def losing(self, point, steps, *tolerance):
        if steps != FINAL_STEPS or tolerance:
            return run(self, point, steps, *tolerance)
        lost.append(point)
        return DescentEnd(point, np.inf, False)

    monkeypatch.setattr(Descent, "run", losing)
    assert fit(picture(noisy(grown()[0], 0.02))).basis == "statistics"
    assert lost


def test_the_level_end_of_a_curved_ridge_fixes_no_parameter():
    """The data fix a + b = 2 and, by their pixels, c and d. The minimum lies at a = 0.2."""
    along, *noise = np.random.default_rng(0).normal(size=(4, 2000))
    a = np.clip(0.7 * np.exp(0.5 * along), 0, 1.6)
    rough = np.column_stack([np.log(a), np.log(2 - a), 0 * a, 0 * a])
    rough[:, 1:] += np.transpose(noise) * [0.1, 0.3, 0.3]
    sharp = np.log([0.2, 1.8, 1, 1]) + np.outer(0.5 * along, [1, -0.2 / 1.8, 0, 0])
    sharp[:, 1:] += 0.02 * np.transpose(noise)
    low, high = np.exp(np.quantile(hedged(sharp, rough), [0.025, 0.975], axis=0))
    assert low[0] < 0.9 < high[0]
    assert low[1] < 1.1 < high[1]
    np.testing.assert_allclose(np.log(high / low)[2:], 2 * 1.96 * 0.02, rtol=0.15)


def test_a_lone_parameter_that_the_pixels_fix_keeps_its_interval():
    rough = np.random.default_rng(0).normal(size=(2000, 1))
    assert np.quantile(hedged(rough / 10, rough), 0.975) == pytest.approx(0.196, rel=0.1)


def test_masked_pixels_do_not_count():
    values = noisy(grown()[0], 0.02, seed=1)
    values[100:115] = np.nan
    assert_recovers(fit(picture(values)), TRUTH.params, 0.1)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("light", ["even", "added", "multiplied"])
def test_uneven_light_is_taken_off_the_contrast_too(dim, light):
    place = np.indices((100,) * dim) / 100
    pattern = np.exp(np.cos(2 * np.pi * 9.3 * place + 1).sum(axis=0))
    slope = 1.3 - 0.3 * place[0] - 0.3 * place[-1] ** 2
    lit = {"even": pattern, "added": pattern + 4 * slope, "multiplied": (3 + pattern) * slope}[
        light
    ]
    given = prepare(lit[None, None], (1.0,) * dim, 100 / 9.3, None, 16)
    levelled, truth = evenly_lit(given), dataclasses.replace(given, values=pattern[None, None])
    assert np.array_equal(levelled.values, given.values) == (light == "even")
    misfit = given.ripple((levelled.values / levelled.contrast - pattern / truth.contrast)[0, 0])
    assert np.sqrt(np.average(misfit**2, weights=given.weights)) < 0.02


def test_a_profile_that_the_model_cannot_make_is_objected_to():
    x = PIXEL * np.arange(PIXELS)
    sawtooth = sum(np.sin(2 * np.pi * n * x / 12.8) / n for n in (1, 2, 3))
    with pytest.warns(jt.JaxturingWarning, match="does not explain the data: .* steeper flanks"):
        result = fit(picture(noisy(sawtooth, 0.01)))
    assert result.explained is False


WAVES = np.sin(np.arange(200) / 2)


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (WAVES, {"species": "w"}, "unknown species 'w'"),
        (WAVES, {"boundary": "fixed"}, "no-flux"),
        (WAVES, {"sign": 0}, "sign = 0 is not valid"),
        (WAVES, {"sign": -1, "calibrated": True}, "rise with the species"),
        (WAVES, {"series": True}, "1 frame"),
        ({"u": WAVES, "v": WAVES[:150]}, {}, "Give one view"),
        ({"u": WAVES, "v": np.ones(200)}, {}, "v is flat"),
        ({"u": WAVES}, {"species": "u"}, "one picture and its species"),
    ],
)
def test_bad_input_is_named(observed, options, message):
    with pytest.raises(jt.InputError, match=message):
        fit(observed, **options)


def test_a_parameter_that_varies_in_space_is_refused():
    with pytest.raises(jt.InputError, match="du is an array"):
        fit(WAVES, START.set(du=np.ones(200)))


def test_flags_of_the_other_fit_are_refused(cli):
    np.save("waves.npy", WAVES)
    command = ["fit", "schnakenberg", "waves.npy", "--free", "du"]
    assert "Add --pattern" in cli(*command, "--calibrated").err
    assert "drop --pattern" in cli(*command, "--pattern", "--kind", "spots").err


@pytest.mark.slow
def test_every_species_in_its_own_units():
    seen = {name: picture(noisy(f, 0.01)) for name, f in zip("uv", grown(), strict=True)}
    assert_recovers(fit(seen, calibrated=True, boundary="no-flux"), TRUTH.params, 0.01)


@pytest.mark.slow
def test_an_unknown_length_scale():
    result = fit(picture(noisy(grown()[0], 0.02), 1.0), TRUTH.set(dv=25.0), "dv,scale")
    assert_recovers(result, {"dv": 40, "scale": 1 / PIXEL}, 0.1)


def with_a_clock(y, p, space):
    u, v = y
    return (
        p.rate * (0.1 - u + u**2 * v) + p.du * space.laplacian(u),
        p.rate * (0.9 - u**2 * v) + p.dv * space.laplacian(v),
    )


CLOCKED = jt.Model(with_a_clock, ("u", "v"), {"rate": 1.0, "du": 1.0, "dv": 40.0})


@pytest.mark.slow
def test_a_steady_picture_leaves_the_time_scale_free(monkeypatch):
    monkeypatch.setitem(EFFORT, 1, USUAL_EFFORT[1])  # fewer runs give a ridge's length too roughly
    result = fit(picture(noisy(grown()[0], 0.02)), CLOCKED.set(rate=1.3), "rate,du,dv")
    assert len(result.unconstrained) == 1
    assert all(high > 10 * low for low, high in result.intervals.values())
    assert result.parameters["du"] / result.parameters["rate"] == pytest.approx(1, rel=0.1)


@pytest.mark.slow
def test_a_series_fixes_the_rates():
    grid = jt.Grid(4 * PIXELS, PIXEL * PIXELS, "no-flux")
    run = jt.simulate(CLOCKED, grid, 24, state=(1.0, 0.9), frames=25)
    frames = np.asarray(run.fields["u"]).reshape(25, PIXELS, 4).mean(axis=2)[10:]
    film = run.data.u[10:].coarsen(x=4).mean().copy(data=noisy(frames, 0.01))
    result = fit(film, CLOCKED.set(rate=1.4, du=1.6, dv=45.0), "rate,du,dv", series=True)
    assert_recovers(result, CLOCKED.params, 0.1)
    assert result.unconstrained == []


@pytest.mark.slow
def test_gamma_and_delta_of_guin_are_not_both_fixed():
    guin, grid = jt.load_model("guin"), jt.Grid((128, 128), 48.0, "no-flux")
    u = np.reshape(jt.simulate(guin, grid, 4000, frames=2).final["u"], (64, 2, 64, 2))
    result = fit(picture(noisy(u.mean(axis=(1, 3)), 0.05), 0.75), guin, "gamma,delta,d11,d22")
    assert any(words.startswith(("gamma", "delta")) for words in result.unconstrained)
    for name in ("gamma", "delta"):
        low, high = result.intervals[name]
        assert low < guin.params[name] < high
        assert high > 1.5 * low


@pytest.mark.slow
def test_the_cima_spots(cli, shared_data, monkeypatch):
    monkeypatch.setitem(EFFORT, 2, USUAL_EFFORT[2])
    options = ["--pixel-size", 0.2887, "--pattern", "--free", "a,b,d", "--json"]
    result = cli("fit", "lengyel_epstein", shared_data / "cima_spots.npy", *options).json
    assert result["simulated_pattern"] in ("spots", "holes")
    assert result["simulated_wavelength"] == pytest.approx(result["observed"], rel=0.05)
