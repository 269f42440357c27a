"""A file that is not read is told its true cause."""

import gzip
import wave
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from jaxturing import InputError
from jaxturing.observation import read_observation
from jaxturing.observation.readers import pictures

NOISE = np.random.default_rng(0).integers(0, 255, (64, 64), "u1")
MAP_TAGS = [(33550, "d", 3, (2, 2, 0)), (33922, "d", 6, (0, 0, 0, 500, 500, 0))]


@pytest.fixture
def vrt(tmp_path):
    tifffile.imwrite(tmp_path / "other.tif", NOISE)
    return (
        '<VRTDataset rasterXSize="64" rasterYSize="64"><VRTRasterBand dataType="Byte" band="1">'
        f"<SimpleSource><SourceFilename>{tmp_path / 'other.tif'}</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )


def assert_refers_elsewhere(path, cause):
    with pytest.raises(InputError, match=f"refers to other files or addresses.*{cause}"):
        read_observation(path)


@pytest.mark.parametrize("name", ["a.vrt", "a.tif", "a.asc", "a.nc", "a.tif.msk", "a.tif.ovr"])
def test_a_virtual_raster_under_any_name(tmp_path, vrt, name):
    tifffile.imwrite(tmp_path / "a.tif", NOISE, extratags=MAP_TAGS)
    (tmp_path / name).write_text(vrt)
    assert_refers_elsewhere(tmp_path / name.removesuffix(".msk").removesuffix(".ovr"), "VRT")


def test_overviews_in_another_file(tmp_path):
    item = f'<Item name="OVERVIEW_FILE" domain="OVERVIEWS">{tmp_path / "other.tif"}</Item>'
    tags = [*MAP_TAGS, (42112, "s", 0, f"<GDALMetadata>{item}</GDALMetadata>")]
    tifffile.imwrite(tmp_path / "a.tif", NOISE, extratags=tags)
    assert_refers_elsewhere(tmp_path / "a.tif", "overviews")


@pytest.mark.parametrize(
    "text", ["#EXTM3U\n#EXTINF:1,\nb.mp4\n", "ffconcat version 1.0\nfile b.mp4"]
)
@pytest.mark.parametrize("name", ["a.m3u8", "a.mp4"])
def test_playlists(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert_refers_elsewhere(tmp_path / name, "playlist")


@pytest.mark.parametrize("kind", ["external link", "external storage", "virtual dataset"])
def test_hdf5_that_keeps_its_data_elsewhere(tmp_path, kind):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["u"] = NOISE
    with h5py.File(tmp_path / "a.nc", "w") as file:
        if kind == "external link":
            file["group/u"] = h5py.ExternalLink(other, "u")
        elif kind == "external storage":
            file.create_dataset("u", NOISE.shape, "u1", external=[(other, 0, NOISE.size)])
        else:
            layout = h5py.VirtualLayout(NOISE.shape, "u1")
            layout[:] = h5py.VirtualSource(other, "u", NOISE.shape)
            file.create_virtual_dataset("u", layout)
    assert_refers_elsewhere(tmp_path / "a.nc", kind)


def test_a_part_of_an_ome_set(tmp_path):
    def write(*links):
        planes = "".join(
            f'<TiffData FirstT="{n}" IFD="0" PlaneCount="1"><UUID FileName="{name}.ome.tif">'
            f"urn:uuid:{name}</UUID></TiffData>"
            for n, name in enumerate(links)
        )
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            'UUID="urn:uuid:old"><Image><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="64" '
            f'SizeY="64" SizeC="1" SizeZ="1" SizeT="{len(links)}">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / "a.ome.tif", NOISE, description=xml, metadata=None, ome=False)
        return tmp_path / "a.ome.tif"

    np.testing.assert_array_equal(read_observation(write("old")).field, NOISE[::-1].T)  # renamed
    assert_refers_elsewhere(write("old", "other"), "other.ome.tif")


@pytest.mark.parametrize("form", ["file://{}", "/vsigzip/{}", "/vsisubfile/0_9999,{}"])
def test_an_address_is_not_followed(tmp_path, form):
    tifffile.imwrite(tmp_path / "a.tif", NOISE, extratags=MAP_TAGS)
    with pytest.raises(InputError, match="is an address"):
        read_observation(form.format(tmp_path / "a.tif"))


def zipped(member):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(member, "1,2")

    return write


def sound(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 1, 8000, 0, "NONE", ""))
        file.writeframes(NOISE.tobytes())


def starting(start):
    return lambda path: path.write_bytes(start + bytes(range(200)))


def unknown_codec(path):
    tifffile.imwrite(path, NOISE)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(32809)


@pytest.mark.parametrize(
    ("name", "write", "kind"),
    [
        ("a.jpg", starting(b"\0\0\0\x18ftypheic"), "HEIC"),
        ("a.nef", lambda path: tifffile.imwrite(path, NOISE), "RAW"),
        ("a.pdf", lambda path: Image.fromarray(NOISE).save(path), "PDF"),
        ("a.xls", starting(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), r"\.xls"),
        ("a.ods", zipped("content.xml"), r"\.ods"),
        ("a.zip", zipped("a.csv"), "zip archive"),
        ("a.wav", sound, "WAV"),
        ("a.csv.gz", lambda path: path.write_bytes(gzip.compress(b"1,2")), "gzip"),
        ("a.png", starting(b"<!DOCTYPE html>"), "web page"),
        ("a.tif", starting(b"version https://git-lfs"), "LFS"),
        ("a.tif", unknown_codec, "not supported.*THUNDERSCAN"),
    ],
)
def test_a_sound_file_of_another_kind_is_named(tmp_path, name, write, kind):
    write(tmp_path / name)
    with pytest.raises(InputError, match=kind) as error:
        read_observation(tmp_path / name)
    assert not {"damaged:", "truncated:"} & set(str(error.value).split())


def chunked(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("u", data=np.tile(NOISE, (4, 4)), fletcher32=True)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("a.png", lambda path: Image.fromarray(NOISE).save(path), "checksum of its IDAT"),
        ("a.npz", lambda path: np.savez(path, NOISE), "checksum"),
        (
            "a.mat",
            lambda path: scipy.io.savemat(path, {"u": NOISE}, do_compression=True),
            "checksum",
        ),
        ("a.tif", lambda path: tifffile.imwrite(path, NOISE, compression="zlib"), "decode"),
        (
            "a.tif",
            lambda path: tifffile.imwrite(path, NOISE, compression="zlib", extratags=MAP_TAGS),
            "decode",
        ),
        ("a.h5", chunked, "decode"),
    ],
)
def test_a_damaged_file_gets_its_cause(tmp_path, name, write, cause):
    write(path := tmp_path / name)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)
    with pytest.raises(InputError, match=f"is damaged: .*({cause}|checksum fails)"):
        read_observation(path)


def test_a_fault_of_ours_is_not_called_damage(tmp_path, monkeypatch):
    Image.fromarray(NOISE).save(tmp_path / "a.png")
    monkeypatch.setattr(pictures, "_pixels", None)
    with pytest.raises(InputError, match="a fault of jaxturing"):
        read_observation(tmp_path / "a.png")
