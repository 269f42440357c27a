"""Crops, masks, tiles and single frames are the same data as the whole observation."""

import subprocess
import sys
import tracemalloc

import matplotlib
import numpy as np
import pandas
import pytest
import scipy.io
import tifffile
import xarray
from PIL import Image

from jaxturing import InputError
from jaxturing.observation import read_observation
from jaxturing.observation.readers import each_frame, open_tiles, pictures, stored, tiff
from jaxturing.observation.readers.choices import Choices

STACK = np.random.default_rng(0).integers(1, 255, (5, 40, 30), "u1")  # (frame, x, y)
PAGES = STACK.swapaxes(1, 2)[:, ::-1]  # (frame, row from the top, column)
MAP_TAGS = [(33550, "d", 3, (2, 2, 0)), (33922, "d", 6, (0, 0, 0, 500, 500, 0))]


def netcdf(path, rising, engine):
    order = slice(None, None, 1 if rising else -1)
    axes = {"time": np.arange(5) / 2, "x": np.arange(40.0), "y": np.arange(30.0)[order]}
    values = STACK[..., order].swapaxes(1, 2).astype("f4")
    xarray.Dataset({"u": (("time", "y", "x"), values)}, axes).to_netcdf(path, engine=engine)


def animation(path):
    first, *others = map(Image.fromarray, PAGES)
    first.save(path, save_all=True, append_images=others)


STACKS = {
    "pages.tif": lambda path: tifffile.imwrite(path, PAGES, compression="zlib"),
    "long.tif": lambda path: tifffile.imwrite(
        path, PAGES, imagej=True, truncate=True, metadata={"axes": "TYX"}
    ),
    "map.tif": lambda path: tifffile.imwrite(path, PAGES, tile=(16, 16), extratags=MAP_TAGS),
    "film.gif": animation,
    "film.png": animation,
    "rows.npy": lambda path: np.save(path, STACK),
    "columns.npy": lambda path: np.save(path, np.asfortranarray(STACK.astype(">f8"))),
    "packed.npz": lambda path: np.savez_compressed(path, u=STACK),
    "frames.mat": lambda path: scipy.io.savemat(path, {"u": np.moveaxis(STACK, 0, 2)}),
    "rising.nc": lambda path: netcdf(path, True, "h5netcdf"),
    "falling.nc": lambda path: netcdf(path, False, "scipy"),
}


@pytest.fixture(params=STACKS)
def stack(request, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_WORTH_A_SEEK", 20)  # as if the rows were long
    STACKS[request.param](tmp_path / request.param)
    return tmp_path / request.param


def test_each_frame_of_a_stack(stack):
    whole = read_observation(stack)
    for source in (stack, whole):
        count, frames = each_frame(source, Choices())
        frames = list(frames)
        assert count == 5
        np.testing.assert_allclose([frame.frames for frame in frames], STACK[:, None])
        if stack.suffix == ".nc":
            assert [frame.times.tolist() for frame in frames] == [[n / 2] for n in range(5)]


def test_a_picture_mask_lies_on_any_source_as_it_is_plotted(stack, tmp_path):
    top_left = np.zeros((30, 40), "u1")
    top_left[:10, :25] = 255
    Image.fromarray(top_left).save(tmp_path / "mask.png")
    drawn = xarray.DataArray(top_left, {"y": -np.arange(30), "x": np.arange(40)})
    expected = np.full((40, 30), np.nan)
    expected[:25, 20:] = STACK[-1, :25, 20:]
    for mask in (tmp_path / "mask.png", drawn):
        np.testing.assert_allclose(read_observation(stack, mask=mask).field, expected)


def test_tiles_are_slices_of_the_observation(stack, tmp_path):
    Image.fromarray(PAGES[0] > 60).save(tmp_path / "mask.png")
    options = {"frame": 2, "crop": "3:35,5:22", "mask": tmp_path / "mask.png", "pixel_size": 3}
    seen = read_observation(stack, **options)
    rows = slice(8, 25) if seen.placement.from_top else slice(5, 22)
    np.testing.assert_allclose(seen.field, np.where(STACK[0] > 60, STACK[2], np.nan)[3:35, rows])
    for source, choices in ((stack, Choices(**options)), (seen, Choices())):
        with open_tiles(source, choices) as tiles:
            assert (tiles.shape, tiles.placement) == ((32, 17), seen.placement)
            assert tiles.spacing == tiles.spacing_at(0, 0) == (3, 3)
            for part in (np.s_[:, :], np.s_[4:9, 10:99], np.s_[31:32, 0:3]):
                np.testing.assert_array_equal(tiles.read(*part), seen.field[part])


def test_masks_that_are_matched_by_index(tmp_path):
    keep = STACK[0] > 60
    expected = np.where(keep, STACK[1], np.nan)
    np.testing.assert_array_equal(read_observation(STACK[1], mask=keep).field, expected)
    Image.fromarray(PAGES[1]).save(tmp_path / "a.png")
    seen = read_observation(tmp_path / "a.png", mask=PAGES[0] > 60)
    np.testing.assert_array_equal(seen.field, expected)
    Image.fromarray(keep).save(tmp_path / "mask.png")
    seen = read_observation(STACK[1], mask=tmp_path / "mask.png")
    np.testing.assert_array_equal(seen.field, expected)
    assert "on its side" in seen.notes[-1]
    with pytest.raises(InputError, match=r"mask has shape \(39, 30\)"):
        read_observation(STACK[1], mask=keep[1:])


@pytest.mark.parametrize("name", ["a.png", "palette.png", "a.jpg", "a.tif", "white.tif"])
def test_a_large_picture_is_read_in_windows_to_the_same_values(tmp_path, monkeypatch, waves, name):
    values = (waves(shape=(200, 150)) + 1) / 2
    image = Image.fromarray(matplotlib.colormaps["jet"](values, bytes=True)[..., :3])
    if name == "white.tif":
        tifffile.imwrite(tmp_path / name, values, photometric="miniswhite")
    else:
        (image.quantize() if "palette" in name else image).save(tmp_path / name, subsampling=0)
    seen = read_observation(tmp_path / name)
    for module in (pictures, tiff):
        monkeypatch.setattr(module, "MOST_VALUES", 1000)
    with open_tiles(tmp_path / name, Choices()) as tiles:
        part = np.s_[20:23, 100:104]
        np.testing.assert_allclose(tiles.read(*part), seen.field[part], atol=2 * ("jpg" in name))


def test_the_limit_is_on_what_is_kept(tmp_path):
    tifffile.memmap(tmp_path / "a.tif", shape=(20_000, 20_000), dtype="u1")[105, 12] = 7
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "u1", (20_000, 20_000))[12, 104] = 7
    for name in ("a.tif", "a.npy"):
        with pytest.raises(InputError, match=r"past the limit.*--crop.*--map"):
            read_observation(tmp_path / name)
        tracemalloc.start()
        assert read_observation(tmp_path / name, crop="10:20,100:110").field[2, 4] == 7
        with open_tiles(tmp_path / name, Choices()) as tiles:
            assert tiles.read(slice(0, 2000), slice(300, 500)).shape == (2000, 200)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 50e6

    np.lib.format.open_memmap(tmp_path / "long.npy", "w+", "u1", (10_000, 100, 100))
    with pytest.raises(InputError, match=r"past the limit.*--frame"):
        read_observation(tmp_path / "long.npy")
    count, frames = each_frame(tmp_path / "long.npy", Choices())
    assert (count, next(frames).field.shape) == (10_000, (100, 100))


def test_tiles_follow_the_scale_across_a_map():
    data = xarray.DataArray(np.zeros((61, 4)), {"lat": np.arange(61), "lon": np.arange(4)})
    with open_tiles(data, Choices()) as tiles:
        assert tiles.spacing_at(1, 0) == pytest.approx((111_319, 110_574), rel=1e-4)
        assert tiles.spacing_at(1, 60) == pytest.approx((55_800, 111_412), rel=1e-4)


@pytest.mark.parametrize("source", [np.arange(50), pandas.DataFrame({"wavelength": [1, 2]})])
def test_only_a_2d_grid_has_tiles(source):
    with pytest.raises(InputError, match="2D grid"), open_tiles(source, Choices()):
        pass


def test_colours_come_with_the_brightness(tmp_path):
    Image.fromarray(np.dstack(PAGES[:3])).save(path := tmp_path / "a.png")
    seen = read_observation(path, crop="3:35,5:22")
    assert seen.colours.dtype == np.uint8
    np.testing.assert_array_equal(seen.colours, np.dstack(STACK[:3])[3:35, 8:25])
    np.testing.assert_allclose(seen.field, seen.colours @ [0.299, 0.587, 0.114])
    assert read_observation(path, channel="red").colours is None
    Image.fromarray(PAGES[0]).convert("RGB").save(path)
    assert read_observation(path).colours is None


def test_a_table_is_placed_in_its_own_numbers():
    table = pandas.DataFrame({"x_m": 100 + np.arange(40) / 2, "height": np.sin(np.arange(40))})
    seen = read_observation(table, crop="105:", unit="cm")
    assert (seen.placement.start, seen.placement.step, seen.spacing) == ((105,), 0.5, (50,))
    points = pandas.DataFrame({"x": STACK[0, :, 0], "y": STACK[0, :, 1]})
    assert read_observation(points, pixel_size=4).placement.step == 0.25


def test_a_photograph_pays_for_no_other_format(tmp_path):
    Image.fromarray(np.dstack(PAGES[:3])).save(tmp_path / "a.jpg")
    program = (
        "import sys; from jaxturing.observation.readers import Choices, read;"
        "read(sys.argv[1], Choices());"
        "print(*{'rasterio', 'pyproj', 'av', 'tifffile', 'h5py', 'matplotlib'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, tmp_path / "a.jpg"]
    assert not subprocess.run(command, capture_output=True, check=True).stdout.strip()
