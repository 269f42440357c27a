"""OME and ImageJ files give each image its own scale, in a unit that is never just renamed."""

import numpy as np
import pytest
import tifffile

from jaxturing import InputError
from jaxturing.observation import read_observation

PAGE = np.arange(48, dtype="u1").reshape(6, 8)


def ome(path, *images):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for values, metadata in images:
            tiff.write(values, photometric="minisblack", metadata=metadata)
    return path


def sized(size, unit="µm", **more):
    return {"PhysicalSizeX": size, "PhysicalSizeXUnit": unit, **more}


@pytest.mark.parametrize("second", [PAGE + 1, PAGE[:4] + 1], ids=["one size", "two sizes"])
def test_each_image_has_its_own_scale(tmp_path, second):
    path = ome(tmp_path / "a.ome.tif", (PAGE, sized(1)), (second, sized(0.25, Name="detail")))
    seen = read_observation(path)
    assert (seen.spacing, seen.frames.shape) == ((1, 1), (1, 8, 6))
    assert "image 0" in seen.notes[0]
    for choice in ({"column": "Detail"}, {"column": "1"}, {"frame": 1}, {"frame": -1}):
        seen = read_observation(path, **choice)
        assert seen.spacing == (0.25, 0.25)
        np.testing.assert_array_equal(seen.field, second[::-1].T)
    with pytest.raises(InputError, match="unknown image"):
        read_observation(path, column="2")


def test_images_that_are_alike_are_frames_and_an_image_may_have_frames(tmp_path):
    path = ome(tmp_path / "a.ome.tif", (PAGE, sized(2)), (PAGE + 1, sized(2)))
    assert read_observation(path).frames.min(axis=(1, 2)).tolist() == [0, 1]
    film = np.array([PAGE, PAGE + 5]), sized(3, axes="TYX", TimeIncrement=30)
    seen = read_observation(ome(path, (PAGE, sized(2)), film), column="1", frame=1)
    assert (seen.field.min(), seen.spacing, seen.times.tolist()) == (5, (3, 3), [30])


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("Å", 1e-10), ("pm", 1e-12), ("Pm", 1e15), ("mm", 1e-3), ("Mm", 1e6), ("thou", 2.54e-5)],
)
def test_the_units_of_ome(tmp_path, unit, metres):
    metadata = sized(5, unit, PhysicalSizeY=7, PhysicalSizeYUnit="nm")
    seen = read_observation(ome(tmp_path / "a.ome.tif", (PAGE, metadata)), unit="m")
    np.testing.assert_allclose(seen.spacing, (5 * metres, 7e-9))


def test_a_rare_unit_gives_way_to_an_everyday_one(tmp_path):
    seen = read_observation(ome(tmp_path / "a.ome.tif", (PAGE, sized(5, "Å"))))
    assert (seen.spacing, seen.unit) == (pytest.approx((0.5, 0.5)), "nm")


def test_the_units_of_imagej(tmp_path):
    def written(**metadata):
        tifffile.imwrite(
            tmp_path / "a.tif", PAGE, imagej=True, resolution=(2, 4), metadata=metadata
        )
        return tmp_path / "a.tif"

    seen = read_observation(written(unit="\\u00B5m", yunit="mm"))
    assert (seen.spacing, seen.unit) == (pytest.approx((0.5, 250)), "µm")
    assert read_observation(written(unit="\\u212B")).spacing == pytest.approx((0.05, 0.025))
    with pytest.raises(InputError, match="in cubit, which cannot be converted"):
        read_observation(written(unit="cubit"), unit="m")
    for units in ({"unit": "pixel"}, {"unit": "mm", "yunit": "sec"}):
        with pytest.raises(InputError, match="Add --pixel-size"):
            read_observation(written(**units), unit="m")


def test_a_file_whose_calibration_is_cut_off_is_truncated(tmp_path):
    path = ome(tmp_path / "a.ome.tif", (PAGE, sized(5)))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="is truncated"):
        read_observation(path)


@pytest.mark.parametrize("shape", [(6, 8, 1), (1, 6, 8), (1, 6, 8, 1)])
def test_axes_of_length_one(tmp_path, shape):
    tifffile.imwrite(tmp_path / "a.tif", PAGE.reshape(shape))
    np.testing.assert_array_equal(read_observation(tmp_path / "a.tif").frames, [PAGE[::-1].T])


@pytest.mark.parametrize("dtype", ["f4", "i2", "u2"])
def test_white_as_zero(tmp_path, dtype):
    tifffile.imwrite(tmp_path / "a.tif", PAGE.astype(dtype), photometric="miniswhite")
    field = read_observation(tmp_path / "a.tif").field
    np.testing.assert_array_equal(field.max() - field, PAGE[::-1].T)
