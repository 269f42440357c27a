"""Every format gives back the values, the axes and the scale that were stored."""

import struct
import zlib

import imagecodecs
import matplotlib
import numpy as np
import pytest
import scipy.io
import tifffile
import xarray
from PIL import Image

from jaxturing import InputError, measure
from jaxturing.observation import read_observation


@pytest.fixture
def shown(waves):
    """Values from 0 to 1 as a viewer shows them: (row from the top, column)."""
    return (waves().T[::-1] + 1) / 2


def eight(values):
    return np.rint(255 * values).astype(np.uint8)


def sixteen(values):
    return np.rint(65535 * values).astype(np.uint16)


def picture(values, mode="L", **options):
    return lambda path: Image.fromarray(values).convert(mode).save(path, **options)


def colour_mapped(values, name):
    return matplotlib.colormaps[name](values, bytes=True)


def turned(values):
    exif = Image.Exif()
    exif[0x0112] = 6
    return picture(np.rot90(eight(values)), exif=exif, quality=95)


def deep_png(values):
    return lambda path: path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(values)))


def tiff(values, **options):
    return lambda path: tifffile.imwrite(path, values, **options)


WRITERS = {
    "grey.png": lambda v: picture(eight(v)),
    "palette.png": lambda v: picture(eight(v), "P"),
    "alpha.png": lambda v: picture(eight(v), "LA"),
    "colour.png": lambda v: picture(eight(v), "RGBA"),
    "only_alpha.png": lambda v: picture(eight(np.dstack([0 * v, v])), "LA"),
    "deep.png": lambda v: deep_png(sixteen(v / 300)),
    "deep_colour.png": lambda v: deep_png(sixteen(np.dstack([v / 300] * 3))),
    "jet.png": lambda v: picture(colour_mapped(v, "jet"), "RGB"),
    "plain.jpg": lambda v: picture(eight(v), "RGB"),
    "cmyk.jpg": lambda v: picture(eight(v), "CMYK"),
    "turned.JPG": turned,
    "really_png.jpg": lambda v: picture(eight(v), format="PNG"),
    "plain.bmp": lambda v: picture(eight(v)),
    "deep.tif": lambda v: tiff(sixteen(v / 300), compression="lzw"),
    "float.tif": lambda v: tiff(v.astype("f4"), byteorder=">", tile=(32, 32)),
    "inverted.tif": lambda v: tiff(eight(1 - v), photometric="miniswhite"),
    "palette.tif": lambda v: picture(eight(v), "P"),
    "jpeg.tif": lambda v: tiff(eight(np.dstack([v] * 3)), compression="jpeg"),
    "planar.tif": lambda v: tiff(eight(np.array([v] * 3)), photometric="rgb", planarconfig=2),
    "turned.tif": lambda v: tiff(np.rot90(eight(v)), extratags=[(274, "H", 1, 6)]),
    "plain.npy": lambda v: lambda path: np.save(path, v[::-1].T),
    "named.npz": lambda v: lambda path: np.savez(path, x=np.arange(96), u=v[::-1].T),
    "named.mat": lambda v: lambda path: scipy.io.savemat(path, {"dx": 1, "u": v[::-1].T}),
    "classic.nc": lambda v: lambda path: netcdf(v).to_netcdf(path, engine="scipy"),
    "modern.nc": lambda v: lambda path: netcdf(v).to_netcdf(path, engine="h5netcdf"),
    "matrix.csv": lambda v: lambda path: np.savetxt(path, v, "%.4f", ","),
    "matrix.txt": lambda v: lambda path: np.savetxt(path, v),
}


def netcdf(values):
    coordinates = {"y": -np.arange(80.0), "x": np.arange(96.0)}
    return xarray.Dataset({"u": (("y", "x"), values)}, coordinates)


@pytest.mark.parametrize("name", WRITERS)
def test_formats_keep_values_and_axes(tmp_path, waves, shown, name):
    WRITERS[name](shown)(tmp_path / name)
    field = read_observation(tmp_path / name).field
    assert np.corrcoef(field.ravel(), waves().ravel())[0, 1] > 0.998


@pytest.mark.parametrize("name", [name for name in WRITERS if "matrix" not in name])
def test_a_truncated_file_is_refused(tmp_path, shown, name):
    path = tmp_path / name
    WRITERS[name](shown)(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        measure(path)


@pytest.mark.parametrize("side", [9000, 100_000])
def test_a_huge_picture_is_refused_from_its_header(tmp_path, side):
    path = tmp_path / "huge.png"
    Image.new("L", (8, 8)).save(path)
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)
    with pytest.raises(InputError, match="past the limit of 64,000,000"):
        measure(path)


def test_huge_arrays_are_refused_from_their_headers(tmp_path):
    tifffile.imwrite(tmp_path / "huge.tif", shape=(9000, 9000), dtype="u1")
    np.lib.format.open_memmap(tmp_path / "huge.npy", "w+", "u1", (9000, 9000))
    for name in ("huge.tif", "huge.npy"):
        with pytest.raises(InputError, match="9,000 × 9,000, past the limit"):
            measure(tmp_path / name)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(InputError, match="pickled"):
        measure(tmp_path / "objects.npy")


def test_frames_and_channels_of_a_microscope_stack(tmp_path, waves):
    wavelengths = [[6, 7], [8, 9], [10, 11]]
    stack = np.array([[waves(w) for w in frame] for frame in wavelengths], "f4")
    path, metadata = tmp_path / "stack.tif", {"axes": "TCYX", "unit": "micron"}
    tifffile.imwrite(path, stack, imagej=True, resolution=(2, 2), metadata=metadata)
    last = measure(path)
    assert (last.wavelength, last.unit) == (pytest.approx(10 / 2, rel=1e-3), "µm")
    assert measure(path, frame=1, channel=1).wavelength == pytest.approx(9 / 2, rel=1e-3)
    assert measure(path, frame=0, unit="nm").wavelength == pytest.approx(3000, rel=1e-3)
    assert read_observation(path).frames.shape == (3, 80, 96)


def test_a_colour_channel(tmp_path, waves):
    picture(eight(np.dstack([waves(w) + 1 for w in (6, 9, 13)]) / 2), "RGB")(tmp_path / "a.png")
    assert measure(tmp_path / "a.png", channel="Blue").wavelength == pytest.approx(13, rel=1e-3)


def test_a_cut_out_is_masked_and_crops_count_from_the_top(tmp_path, shown):
    alpha = np.ones_like(shown)
    alpha[:10] = 0
    picture(eight(np.dstack([shown, alpha])), "LA")(tmp_path / "a.png")
    assert np.isnan(read_observation(tmp_path / "a.png").field).sum() == 10 * 96
    assert np.isfinite(read_observation(tmp_path / "a.png", crop=":,10:").field).all()


def geotiff(path, values, scale, north, keys):
    directory = [1, 1, 0, len(keys), *(n for key, value in keys for n in (key, 0, 1, value))]
    tags = [
        (33550, "d", 3, (*scale, 0)),
        (33922, "d", 6, (0, 0, 0, 10, north, 0)),
        (34735, "H", len(directory), directory),
        (42113, "s", 0, "-9999"),
    ]
    tifffile.imwrite(path, values.astype("f4"), extratags=tags)
    return path


def test_degrees_become_metres_and_nodata_is_left_out(tmp_path, waves):
    # At 60° north a degree spans 55,800 m eastwards and 111,412 m northwards.
    values = waves(90, spacing=(5.58, 11.1412)).T[::-1].copy()
    values[20:30, 40:60] = -9999
    result = measure(geotiff(tmp_path / "a.tif", values, (1e-4, 1e-4), 60.004, [(1024, 2)]))
    assert result.spacing == pytest.approx((5.58, 11.1412), rel=1e-4)
    assert (result.wavelength, result.unit) == (pytest.approx(90, rel=5e-3), "m")
    assert np.isnan(result.field).sum() == 200


@pytest.mark.parametrize(
    ("keys", "north", "metres"),
    [
        # 500 km from its meridian, UTM stretches lengths by 0.9996·(1 + x²/2R²).
        ([(3072, 32633)], 4e6, [1 / (0.9996 * (1 + (500 / 6371) ** 2 / 2))] * 2),
        ([(3076, 9002)], 4e6, [0.3048] * 2),
        ([(3072, 3857)], 8399738, np.divide([55_800, 111_412], 111_319.5) * [1, 0.5]),
    ],
    ids=["UTM", "feet", "web Mercator at 60°"],
)
def test_projected_pixel_sizes(tmp_path, shown, keys, north, metres):
    path = geotiff(tmp_path / "a.tif", shown, (2, 3), north, [(1024, 1), *keys])
    assert read_observation(path, unit="m").spacing == pytest.approx(
        np.multiply((2, 3), metres), rel=1e-4
    )


def test_several_variables_need_a_choice(tmp_path, waves):
    np.savez(tmp_path / "a.npz", u=waves(8), v=waves(11))
    with pytest.raises(InputError, match=r"several arrays: u, v.*--column"):
        measure(tmp_path / "a.npz")
    assert measure(tmp_path / "a.npz", column="V").wavelength == pytest.approx(11, rel=1e-3)


def test_netcdf_keeps_its_times_and_units(tmp_path, waves):
    axes = {"x": ("x", np.arange(96) / 2, {"units": "km"}), "y": ("y", np.arange(80) / 2)}
    frames = (("time", "x", "y"), [waves(8), waves(11)])
    xarray.Dataset({"u": frames}, {"time": [0, 5.0], **axes}).to_netcdf(tmp_path / "run.nc")
    assert read_observation(tmp_path / "run.nc").times.tolist() == [0, 5]
    assert measure(tmp_path / "run.nc", unit="m").wavelength == pytest.approx(5500, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "does not exist"), (b"", "is empty"), (bytes(range(99)), "no format")],
)
def test_files_that_hold_no_observation(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        measure(tmp_path / "a.dat")
