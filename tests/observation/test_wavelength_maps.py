"""The wavelength from place to place, and from frame to frame."""

import csv
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import xarray
from PIL import Image

from jaxturing import InputError, JaxturingWarning, NoAnswerError, wavelength_map, wavelength_series
from jaxturing.observation import mapping, measuring


def centres(local, shape):
    cells = local.wavelength.shape
    return [
        (i + 0.5) * n / c - 0.5 for i, n, c in zip(np.indices(cells), shape, cells, strict=True)
    ]


@pytest.fixture
def rings(rng):
    """About the origin, with a local wavelength of 7 + r/50."""
    radius = np.hypot(*np.indices((360, 300)))
    return np.cos(100 * np.pi * np.log(7 + radius / 50)) + 0.3 * rng.normal(size=radius.shape)


def test_rings_that_widen(rings):
    local = wavelength_map(rings)
    x, y = centres(local, rings.shape)
    inner = (np.minimum(x, y) > 30) & (x < 330) & (y < 270)
    np.testing.assert_allclose(local.wavelength[inner], 7 + np.hypot(x, y)[inner] / 50, rtol=0.03)
    np.testing.assert_allclose(
        local.orientation[inner], np.angle(x + 1j * y, True)[inner] + 90, atol=3
    )


def test_noise_and_gaps_are_empty_and_spots_have_no_direction(waves, rng):
    field = 0.1 * rng.normal(size=(360, 160))
    field[:160] += waves(10, (10, 70, 130), (160, 160))
    field[40:90, 40:90] = np.nan
    local = wavelength_map(field, pixel_size=2, unit="mm")
    x, y = centres(local, field.shape)
    assert np.isnan(local.wavelength[(x > 180) | ((abs(x - 65) < 20) & (abs(y - 65) < 20))]).all()
    np.testing.assert_allclose(local.wavelength[(x < 145) & (y > 110)], 20, rtol=0.05)
    assert np.isnan(local.orientation).mean() > 0.95


def test_tiles_and_samples_give_the_map_of_the_whole(rings, monkeypatch):
    whole = wavelength_map(rings, range=(6, 20))
    monkeypatch.setattr(mapping, "_TILE_CELLS", 25)
    tiled = wavelength_map(rings, range=(6, 20))
    assert np.nanpercentile(np.abs(tiled.wavelength / whole.wavelength - 1), 99) < 0.01
    monkeypatch.setattr(measuring, "MOST_WHOLE", 0)
    monkeypatch.setattr(mapping, "_OVERVIEW", 60)
    monkeypatch.setattr(mapping, "_SAMPLES", 2)
    monkeypatch.setattr(mapping, "_SAMPLE_SIDE", 100)
    sampled = wavelength_map(rings).measurement
    radius = np.median(np.hypot(*np.indices(rings.shape)))
    assert sampled.wavelength == pytest.approx(7 + radius / 50, rel=0.02)


def test_a_long_wave_is_mapped_from_the_means_of_blocks(waves):
    local = wavelength_map(waves(70, shape=(701, 603)))
    assert np.nanmedian(local.wavelength) == pytest.approx(70, rel=0.005)
    assert np.nanmedian(local.orientation) == pytest.approx(120, abs=0.5)


def geotiff(path, values, crs, transform):
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, crs, transform, "float32") as file:
        file.write(values, 1)


@pytest.mark.parametrize("turn", [0, 25])
def test_the_files_lie_on_the_ground_of_the_source(cli, turn):
    transform = rasterio.Affine.translation(5e5, 15e5) @ rasterio.Affine.rotation(turn)
    transform @= rasterio.Affine.scale(2, -2)
    row, column = np.indices((200, 160))
    geotiff("in.tif", np.cos(2 * np.pi * column / np.where(row < 100, 8, 12)), 32633, transform)
    for name in ("out.tif", "out.nc"):
        result = cli("measure", "in.tif", "--crop", "20:,10:", "--map", name, "--json").json
        assert result["map"]["path"] == name
        with Image.open(f"{name}.png") as picture:
            assert np.asarray(picture).std() > 20
    with rasterio.open("out.tif") as tiff, xarray.open_dataset("out.nc") as netcdf:
        assert tiff.crs.to_epsg() == pyproj.CRS.from_cf(netcdf.crs.attrs).to_epsg() == 32633
        assert (tiff.descriptions, tiff.units) == (("wavelength", "orientation"), ("m", "degree"))
        assert tiff.transform @ (0, 0) == pytest.approx(transform @ (20, 10), abs=1e-6)
        assert tiff.transform @ tiff.shape[::-1] == pytest.approx(transform @ (160, 200), abs=1e-6)
        north, south = tiff.sample([transform @ (90, 50), transform @ (90, 150)])
        np.testing.assert_allclose([north, south], [(16, 90), (24, 90)], rtol=0.005)
        np.testing.assert_array_equal(netcdf.wavelength, tiff.read(1))
        first = [netcdf[axis + "_map" * bool(turn)].values.flat[0] for axis in "xy"]
        assert first == pytest.approx(tiff.xy(0, 0), abs=1e-6)
        assert netcdf.attrs["format_version"] == int(tiff.tags()["format_version"]) == 1


@pytest.mark.filterwarnings("ignore::jaxturing.errors.JaxturingWarning")
def test_each_cell_has_the_scale_of_its_own_latitude(tmp_path):
    meridians = np.cos(2 * np.pi * np.indices((200, 200))[1] / 10)
    geotiff(tmp_path / "a.tif", meridians, 4326, rasterio.Affine(0.1, 0, 0, 0, -0.1, 65))
    local = wavelength_map(tmp_path / "a.tif")
    latitude = 45 + (centres(local, (200, 200))[1] + 0.5) / 10
    one_degree = pyproj.Geod(ellps="WGS84").inv(0 * latitude, latitude, 1 + 0 * latitude, latitude)
    np.testing.assert_allclose(local.wavelength[6:-6], one_degree[2][6:-6], rtol=0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("bands.npy", "--map", "map.png"), "End its name in .nc or .tif"),
        (("bands.npy", "--map", "there.nc"), "already exists"),
        (("bands.npy", "--map", "map.tif", "--plot", "map.tif"), "two outputs"),
        (("bands.npy", "--map", "map.nc", "--series"), "Give one of them"),
        (("line.npy", "--map", "map.nc"), "without --map"),
        (("bands.npy", "--series", "--frame", 0), "--frame does not apply"),
        (("bands.npy", "--every", 0), "--every = 0"),
    ],
)
def test_bad_requests_are_named(cli, waves, arguments, message):
    np.save("bands.npy", waves())
    np.save("line.npy", np.sin(np.arange(300)))
    Path("there.nc").touch()
    outcome = cli("measure", *arguments)
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


def test_an_unknown_keyword_is_named(waves):
    with pytest.raises(InputError, match="Did you mean 'pixel_size'"):
        wavelength_map(waves(), pixelsize=2)


def test_the_wavelength_against_time(cli, waves, rng):
    frames = [rng.normal(size=(96, 80)), waves(8), waves(9), waves(10)]
    stack = xarray.DataArray(frames, {"time": [0, 2.5, 5, 7.5]}, ("time", "x", "y"), "u")
    with pytest.warns(JaxturingWarning, match="of 4 frames, 1 show no pattern"):
        series = wavelength_series(stack)
    np.testing.assert_allclose(series.wavelength, [np.nan, 8, 9, 10], rtol=1e-3)
    with pytest.raises(NoAnswerError, match="no frame of the 1 measured"):
        wavelength_series(stack, every=9)

    stack.to_netcdf("run.nc")
    outputs = ("--out", "times.csv", "--plot", "times.png", "--json")
    rows = cli("measure", "run.nc", "--every", 2, *outputs).json["series"]
    found = [(row["frame"], row["time"], row["wavelength"]) for row in rows]
    assert found == [(0, 0, None), (2, 5, pytest.approx(9, rel=1e-3))]
    table = list(csv.DictReader(Path("times.csv").read_text().splitlines()))
    assert [(row["time"], row["kind"]) for row in table] == [("0.0", ""), ("5.0", "stripes")]
    assert Path("times.png").stat().st_size > 10_000
