"""Finding the pattern in hard pictures. The benchmark draws many more of the same scenes."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from jaxturing import JaxturingWarning, NoAnswerError, measure, pattern_class
from jaxturing.observation.blemishes import debris

SCENES = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/measurement/scenes.py"))
pytestmark = pytest.mark.filterwarnings("ignore:.*holds only")


def measured(picture, **options):
    return measure(picture if picture.ndim == 3 else picture.T[:, ::-1], **options)


@pytest.mark.parametrize("kind", SCENES["PATTERNS"])
def test_each_kind_of_scene_needs_no_flag(rng, kind):
    scene = SCENES["PATTERNS"][kind](rng)
    result = measured(scene.picture)
    if scene.second:
        assert sorted(result.candidates[:2]) == pytest.approx([scene.second, scene.wavelength], 0.1)
        assert "another scale" in result.observation.notes[-1]
    else:
        assert result.wavelength == pytest.approx(scene.wavelength, rel=0.1)
    assert not scene.kinds or result.kind in scene.kinds
    if scene.inside is not None:
        region = result.region[:, ::-1].T
        assert (region & scene.inside).sum() > (region | scene.inside).sum() / 2


@pytest.mark.parametrize("kind", SCENES["NO_PATTERN"])
def test_noise_and_scenery_are_no_pattern(rng, kind):
    for _ in range(2):
        with pytest.raises(NoAnswerError, match="no pattern"):
            measured(SCENES["NO_PATTERN"][kind](rng))


def test_the_region_comes_with_a_crop_that_holds_it(waves, rng):
    picture = 128 + 30 * SCENES["red"](rng, (240, 300))
    picture[20:120, 170:290] = 128 + 20 * waves(9, shape=(100, 120))
    colour = np.dstack([picture] * 3)
    record = measure(colour).to_dict()
    ends = [int(end) for part in record["region"]["crop"].split(",") for end in part.split(":")]
    assert ends == pytest.approx([170, 290, 20, 120], abs=18)
    assert record["wavelength"] == pytest.approx(9, rel=0.01)
    assert measure(waves(9)).to_dict()["region"] is None


def test_few_cells_get_a_wide_uncertainty(rng):
    scene = SCENES["few_cells"](rng)
    result = measured(scene.picture)
    assert 0.02 < result.uncertainty / result.wavelength < 0.12


@pytest.mark.parametrize("first", [0.4, 0])
def test_a_repeat_is_preferred_to_its_stronger_harmonics(waves, first):
    repeat = sum(size * waves(36 / n, shape=(240, 200)) for n, size in enumerate((first, 1, 1), 1))
    result = measure(repeat)
    assert result.wavelength == pytest.approx(36, rel=0.005)
    assert [peak.harmonic for peak in result.peaks[:3]] == [False, True, True]


def test_colour_doubles_a_repeat_that_brightness_halves():
    band = np.arange(400) // 10 % 4
    red, green, white = (200, 0, 0), (0, 102, 0), (255, 255, 255)  # the first two equally bright
    picture = np.uint8([red, white, green, white])[np.tile(band, (120, 1))]
    assert measure(picture @ [0.299, 0.587, 0.114]).wavelength == pytest.approx(20, rel=0.005)
    result = measure(picture)
    assert result.wavelength == pytest.approx(40, rel=0.005)
    assert "in the colours" in result.observation.notes[-1]
    assert measure(result.field).wavelength == pytest.approx(40, rel=0.005)


def test_ruled_lines_alone_are_the_pattern(rng):
    picture = 200.0 * (np.indices((200, 200))[0] % 16 < 2) + rng.normal(size=(200, 200))
    assert measure(picture).wavelength == pytest.approx(16, rel=0.005)


def test_the_crests_of_bent_stripes_are_no_ruled_lines(rng):
    x, y = np.indices((90, 90))
    stripes = (1 + np.cos(2 * np.pi * (x + 0.6 * np.maximum(y - 60, 0)) / 13)) ** 2
    result = measure(stripes + rng.normal(0, 0.05, stripes.shape))
    assert (result.region, result.observation.notes) == (None, ())


def test_a_few_small_spots_on_empty_ground_are_no_debris(rng):
    x, y = np.indices((92, 92))
    centres = 19 * np.indices((5, 5)).reshape(2, -1).T + 8 + rng.uniform(-2, 2, (25, 2))
    spots = sum(np.hypot(x - a, y - b) < 2.3 for a, b in centres)
    assert debris(spots + rng.normal(0, 0.01, spots.shape), np.ones(spots.shape, bool)) is None


def test_fibres_are_measured_along_their_length(rng):
    x, y = np.indices((300, 300))
    fibres = np.cos(2 * np.pi * (y / 15 + rng.uniform(size=20)[x // 18]))
    result = measure(fibres)
    assert (result.wavelength, result.kind) == (pytest.approx(15, rel=0.003), "stripes")
    assert pattern_class(fibres, wavelength=15) == "stripes"


def test_the_rings_in_the_spectrum_of_a_disc_are_no_pattern():
    for radius in (10, 15, 27):
        disc = np.hypot(*np.indices((220, 220)) - 104) < radius
        with pytest.raises(NoAnswerError, match="no pattern"):
            measure(ndimage.gaussian_filter(1.0 * disc, 0.7))


def test_a_range_finds_what_the_open_search_passes_over(waves):
    field = waves(20, [0], (256, 256)) + 0.06 * waves(12.5, [90], (256, 256))
    assert measure(field).candidates == pytest.approx([20], rel=0.01)
    assert measure(field, range=(10, 15)).wavelength == pytest.approx(12.5, rel=0.01)


@pytest.mark.parametrize("wavelength", [2.9, 4.4])
def test_a_fine_pattern_in_a_large_picture_is_not_aliased(waves, rng, wavelength):
    field = 0.2 * rng.normal(size=(1500, 1000))
    field[800:] += waves(wavelength, [10], (700, 1000))
    result = measure(field)
    assert result.candidates == pytest.approx([wavelength], rel=1e-3)
    assert result.region[:700].sum() == 0


def test_a_weak_region_is_reported_with_a_warning():
    rng = np.random.default_rng(3)
    picture = 40 * SCENES["filtered_noise"](rng, (400, 400), lambda f: f**-1.6)
    # A coat whose spectrum is a plateau that ends at 12 pixels, with the slightest hump.
    coat = SCENES["filtered_noise"](rng, (160, 160), lambda f: f**0.3 * np.exp(-((f * 11) ** 6)))
    picture[200:360, 60:220] = 25 * coat
    with pytest.warns(JaxturingWarning, match="only weakly"):
        result = measure(picture)
    assert 12 < result.wavelength < 22
    assert result.region[200:360, 60:220].sum() > 0.8 * result.region.sum()


def test_the_intervals_of_wandering_transects_hold(rng):
    def holds(periods):
        ring = SCENES["filtered_noise"](
            rng, (600,), lambda f: np.exp(-(((f * 600 / periods - 1) / 0.06) ** 2) / 4)
        )
        result = measure(ring + 0.2 * rng.normal(size=600))
        return abs(result.wavelength - 600 / periods) < 1.96 * result.uncertainty

    assert sum(map(holds, np.geomspace(7, 40, 40))) >= 36


def test_no_pattern_survives_being_sent_between_processes(rng):
    with pytest.raises(NoAnswerError) as caught:
        measure(rng.normal(size=(40, 40)))
    assert pickle.loads(pickle.dumps(caught.value)).to_dict() == caught.value.to_dict()
