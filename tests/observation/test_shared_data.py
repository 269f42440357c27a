"""Other people's observations give their reference values, with no search range."""

import pytest


def measured(cli, shared_data, name, *flags):
    return cli("measure", shared_data / name, *flags, "--json").json


def test_chemical_hexagons(cli, shared_data):
    result = measured(cli, shared_data, "cima_spots.npy")
    assert result["wavelength"] == pytest.approx(23.5, rel=0.1)
    assert result["kind"] == "holes"
    assert result["spot_spacing"] == pytest.approx(27.1, rel=0.1)


def test_vegetation_spots_on_a_strip(cli, shared_data):
    flags = ("--pixel-size", 10, "--unit", "m")
    result = measured(cli, shared_data, "sudan_spots_sentinel2.png", *flags)
    assert 50 < result["wavelength"] < 120


def test_fingerprint_under_uneven_ink(cli, shared_data):
    result = measured(cli, shared_data, "fingerprint_arch.png")
    assert 4.1 < result["wavelength"] < 6.0
    assert result["kind"] == "stripes"


def test_terrain_has_both_published_scales(cli, shared_data):
    result = measured(cli, shared_data, "gabilan_mesa_dem.tif")
    assert result["unit"] == "m"
    assert result["pixel_size"] == pytest.approx([8.36, 10.27], abs=0.01)
    assert result["wavelength"] == pytest.approx(174, abs=13)
    assert any(abs(scale - 480) < 166 for scale in result["candidates"])


def test_small_dunes_ride_on_large_ones(cli, shared_data):
    result = measured(cli, shared_data, "river_dunes_transect2.csv")
    assert result["unit"] == "m"
    assert result["wavelength"] == pytest.approx(4.1, rel=0.1)
    assert pytest.approx(146, rel=0.1) in result["candidates"]


def test_each_cell_mosaic_is_measured(cli, shared_data):
    result = measured(cli, shared_data, "amacrine_points.txt", "--pixel-size", 662, "--unit", "µm")
    assert list(result["groups"]) == ["0", "1"]
    assert all(60 < group["wavelength"] < 65 for group in result["groups"].values())


def test_filtered_list_of_sites(cli, shared_data):
    flags = ("--column", "waveleng_x", "--where", "qc_passed=1")
    result = measured(cli, shared_data, "vegetation_wavelengths_banded.csv", *flags)
    assert result["wavelength"] == pytest.approx(63.49, abs=0.005)
    assert result["summary"]["count"] == 2927


def test_somite_lengths(cli, shared_data):
    flags = ("--column", "mean_length", "--statistic", "mean")
    result = measured(cli, shared_data, "somite_lengths.csv", *flags)
    assert result["wavelength"] == pytest.approx(146.40, abs=0.005)


def test_colour_mapped_simulation(cli, shared_data):
    result = measured(cli, shared_data, "schnakenberg.png")
    assert result["wavelength"] == pytest.approx(49, rel=0.1)
    assert result["kind"] == "spots"


def test_tiger_bush_is_broken_stripes(cli, shared_data):
    result = measured(cli, shared_data, "niger_bush.png")
    assert 50 < result["wavelength"] < 68
    assert result["kind"] == "stripes"


def test_bands_with_a_rotated_world_file(cli, shared_data):
    result = measured(cli, shared_data, "sudan_bands.png")
    assert (result["wavelength"], result["unit"]) == (pytest.approx(52 * 1.98, rel=0.05), "units")


def test_a_dish_in_a_labelled_film(cli, shared_data):
    result = measured(cli, shared_data, "cdima_growth.mp4")
    assert result["wavelength"] == pytest.approx(12.2, rel=0.05)
    assert 0.3 < result["region"]["share"] < 0.7
