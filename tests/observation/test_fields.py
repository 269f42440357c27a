"""The measurement of pictures and transects whose wavelength is known."""

import numpy as np
import pytest
import xarray
from scipy import fft, ndimage

from jaxturing import InputError, JaxturingWarning, NoAnswerError, measure


def red_noise(rng, shape, exponent):
    axes = np.ix_(*(fft.fftfreq(2 * n) for n in shape))
    frequency = np.sqrt(sum(axis**2 for axis in axes))
    frequency.flat[0] = np.inf
    noise = fft.ifftn(fft.fftn(rng.normal(size=frequency.shape)) / frequency ** (exponent / 2)).real
    noise = noise[tuple(map(slice, shape))]
    return noise / noise.std()


@pytest.mark.parametrize("wavelength", [3.1, 7.77, 12.3, 15.9])
def test_a_wave_is_found_between_the_modes_of_the_transform(waves, wavelength):
    assert measure(waves(wavelength)).wavelength == pytest.approx(wavelength, rel=1e-3)


@pytest.mark.parametrize("normal", [0, 25, 90, 140])
def test_orientation_is_that_of_the_crests(waves, normal):
    turn = measure(waves(angles=[normal])).orientation - (normal + 90)
    assert abs((turn + 90) % 180 - 90) < 0.5


def test_hexagons_have_a_wavelength_and_a_spot_spacing():
    x, y = np.indices((128, 128))
    rows, columns = np.mgrid[-1:12, -7:11].reshape(2, -1, 1, 1)
    distance = np.hypot(x - 14 * (columns + rows / 2), y - 14 * rows * 3**0.5 / 2)
    result = measure(np.exp(-((distance / 4) ** 2)).sum(axis=0))
    assert result.spot_spacing == pytest.approx(14, rel=2e-3)
    assert result.wavelength == pytest.approx(14 * 3**0.5 / 2, rel=2e-3)
    assert (result.kind, result.orientation) == ("spots", None)


def test_a_square_lattice_is_not_given_the_spacing_of_hexagons(waves):
    assert measure(np.exp(2 * waves(angles=(10, 100)))).spot_spacing is None


def test_pixels_need_not_be_square(waves):
    result = measure(waves(20, spacing=(1.5, 2.5)), pixel_size=(1.5, 2.5), unit="mm")
    assert result.wavelength == pytest.approx(20, rel=1e-3)
    assert result.orientation == pytest.approx(120, abs=0.5)


@pytest.mark.parametrize(
    "change",
    [np.transpose, np.flipud, np.negative, lambda f: 1e-9 * f + 0.2, lambda f: 1e200 * f],
)
def test_turning_or_rescaling_changes_nothing(waves, rng, change):
    field = waves() + 0.3 * rng.normal(size=(96, 80))
    assert measure(change(field)).wavelength == pytest.approx(measure(field).wavelength, rel=1e-3)


def test_light_and_terrain_far_stronger_than_the_pattern_do_not_win(waves, rng):
    x, y = np.indices((160, 160)) / 160
    light = 30 * np.exp(-((x - 0.3) ** 2 + (y - 0.6) ** 2) / 0.1)
    field = waves(9, shape=(160, 160)) + light + 10 * red_noise(rng, (160, 160), 3.5)
    assert measure(field).wavelength == pytest.approx(9, rel=0.01)


def test_two_scales_are_listed_and_a_range_chooses(waves):
    field = waves(5.5, [0], (128, 128)) + waves(19, [70], (128, 128))
    assert sorted(measure(field).candidates) == pytest.approx([5.5, 19], rel=0.01)
    assert measure(field, range=(10, 40)).wavelength == pytest.approx(19, rel=0.01)
    assert measure(field, range=(0, 10)).wavelength == pytest.approx(5.5, rel=0.01)
    with pytest.raises(NoAnswerError, match=r"but does at .*Widen --range"):
        measure(field, range=(8, 12))


def test_the_harmonics_of_narrow_peaks_are_not_the_wavelength():
    result = measure(np.exp(6 * np.cos(2 * np.pi * np.arange(600) / 47)))
    assert result.wavelength == pytest.approx(47, rel=1e-3)
    assert all(peak.harmonic for peak in result.peaks[1:4])


@pytest.mark.parametrize(("count", "width", "sign"), [(6, 0.06, 1), (6, 0.02, -1), (12, 0.02, 1)])
def test_a_few_narrow_pulses_give_their_spacing(rng, count, width, sign):
    spacing = 512 / count
    centres = spacing * (np.arange(count) + 0.4 + 0.02 * rng.normal(size=count))
    pulses = np.exp(-(((np.arange(512)[:, None] - centres) / (width * spacing)) ** 2) / 2)
    transect = sign * pulses @ rng.uniform(0.8, 1.2, count) + 0.02 * rng.normal(size=512)
    assert measure(transect).wavelength == pytest.approx(spacing, rel=0.02)


def test_a_few_small_dots_give_their_spacing(rng):
    x, y = np.indices((160, 160))
    rows, columns = np.mgrid[:6, -3:5].reshape(2, -1, 1, 1)
    distance = np.hypot(x - 36 * (columns + rows / 2) - 3, y - 36 * rows * 3**0.5 / 2 - 5)
    dots = np.exp(-((distance.min(axis=0) / 2) ** 2)) + 0.02 * rng.normal(size=x.shape)
    result = measure(dots)
    assert (result.spot_spacing, result.kind) == (pytest.approx(36, rel=0.01), "spots")


def test_masks_and_crops_choose_a_part(waves):
    field = np.concatenate([waves(7), waves(12)])
    keep = np.broadcast_to(np.arange(192)[:, None] >= 96, field.shape)
    assert measure(field, crop="0:96,:").wavelength == pytest.approx(7, rel=1e-3)
    assert measure(field, mask=keep).wavelength == pytest.approx(12, rel=1e-3)
    hidden = np.ma.array(field, mask=keep)
    assert measure(hidden).wavelength == pytest.approx(7, rel=1e-3)


def test_an_undeclared_mark_for_missing_data_is_left_out_aloud(waves):
    field = waves()
    field[30:40, 30:40] = -9999
    with pytest.warns(JaxturingWarning, match="100 values of -9999"):
        assert measure(field).wavelength == pytest.approx(12.3, rel=5e-3)


def test_side_bands_and_near_harmonics_do_not_pull_a_sharp_wave(waves):
    gapped = np.where(np.arange(128)[:, None] % 24 < 7, np.nan, waves(8, [0], (128, 128)))
    assert measure(gapped).wavelength == pytest.approx(8, rel=2e-3)
    dots = np.exp(6 * waves(12.9, (20, 110)))
    assert measure(dots).wavelength == pytest.approx(12.9, rel=0.01)


def test_a_volume():
    x, y, z = np.indices((40, 36, 32))
    volume = xarray.DataArray(np.cos(2 * np.pi * (x + 2 * y + 2 * z) / 18), dims=("x", "y", "z"))
    assert measure(volume).wavelength == pytest.approx(6, rel=2e-3)


def test_the_uncertainty_is_the_scatter_of_repeated_measurements(rng):
    wave = np.cos(2 * np.pi * np.arange(400) / 23)
    results = [measure(wave + 0.7 * rng.normal(size=400)) for _ in range(60)]
    scores = np.array([(result.wavelength - 23) / result.uncertainty for result in results])
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.3


@pytest.mark.parametrize("shape", [(64, 72), (500,)])
def test_noise_is_seldom_called_a_pattern(rng, shape):
    def is_pattern(exponent):
        try:
            return bool(measure(red_noise(rng, shape, exponent)))
        except NoAnswerError:
            return False

    assert sum(map(is_pattern, np.linspace(1e-9, 4, 20))) <= 1


@pytest.mark.parametrize(
    "field",
    [
        np.full((40, 40), 3.0),
        np.add.outer(np.arange(40.0), np.arange(40.0) ** 2),
        np.rint(np.add.outer(np.arange(200) / 9, np.arange(200) / 23)),
        np.repeat([0.0, 1.0], 100),
        np.pad(np.ones((1, 1)), 30),
        np.exp(-(np.hypot(*np.indices((200, 200)) - 85) ** 2) / 200),
    ],
    ids=["flat", "bowl", "staircase", "edge", "one dot", "one blob"],
)
def test_smooth_or_single_features_are_no_pattern(field):
    with pytest.raises(NoAnswerError, match="no pattern"):
        measure(field)


def test_noise_with_scattered_bright_pixels_is_no_pattern(rng):
    with pytest.raises(NoAnswerError, match="no pattern"):
        measure(ndimage.gaussian_filter(1.0 * (rng.uniform(size=(128, 128)) < 0.01), 1.5))


def test_few_periods_or_few_pixels_draw_a_warning(waves):
    with pytest.warns(JaxturingWarning, match=r"only 3\.\d periods"):
        assert measure(waves(96 / 3.5, [0])).wavelength == pytest.approx(96 / 3.5, rel=0.03)
    with pytest.warns(JaxturingWarning, match="alias"):
        measure(waves(2.2, [0]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixel_size": 0}, "--pixel-size = 0 is not valid"),
        ({"pixel_size": (1, 2, 3)}, "has 3 numbers"),
        ({"unit": "mm"}, "Add --pixel-size"),
        ({"range": (9, 3)}, "shorter wavelength first"),
        ({"crop": "0:500,0:10"}, "Stay within 0:96"),
        ({"crop": "nonsense"}, "START:END"),
        ({"crop": "0:5,0:5"}, "at least 16"),
        ({"mask": np.ones((20, 20))}, "same size"),
        ({"mask": np.zeros((96, 80))}, "0 everywhere"),
        ({"frame": 3}, "--frame = 3"),
        ({"channel": "red"}, "--channel does not apply"),
        ({"where": "a=1"}, "--where does not apply"),
        ({"layout": "pointz"}, "Did you mean 'points'"),
    ],
)
def test_bad_options_are_named(waves, options, message):
    with pytest.raises(InputError, match=message):
        measure(waves(), **options)


@pytest.mark.filterwarnings("ignore:.*holds only")
@pytest.mark.parametrize("normal", [0, 17, 45])
def test_side_lobes_of_a_slow_wave_are_not_its_wavelength(waves, normal):
    for periods in (3.2, 4, 4.4):
        found = measure(waves(96 / periods, [normal])).wavelength
        assert found == pytest.approx(96 / periods, rel=0.04)
    for periods in (1.2, 2):
        with pytest.raises(NoAnswerError, match="observe more periods"):
            measure(waves(96 / periods, [normal]))


def test_faint_ripples_on_large_waves_are_listed():
    turns = 2 * np.pi * np.arange(2000)
    result = measure(np.sin(turns / 190) + 0.03 * np.sin(turns / 11))
    assert result.candidates == pytest.approx((190, 11), rel=1e-3)
