"""A film is a stack of frames, as a player shows them."""

import struct
import sys
from fractions import Fraction

import av
import numpy as np
import pytest

from jaxturing import InputError
from jaxturing.observation import read_observation
from jaxturing.observation.readers import each_frame
from jaxturing.observation.readers.choices import Choices

COUNT, RATE = 30, 10
RAMP = np.add.outer(np.arange(32), np.arange(48) / 2)  # (row, column)
FRAMES = np.uint8([RAMP + 6 * n for n in range(COUNT)])


def film(path, codec="mpeg4", frames=FRAMES, pixels="yuv420p", aspect=1, ticks=None, **options):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, RATE, options={"g": "8", "b": "1M", **options})
        stream.height, stream.width = frames.shape[1:]
        stream.pix_fmt, stream.codec_context.sample_aspect_ratio = pixels, Fraction(aspect)
        for n, values in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(
                values, "gray" if values.itemsize == 1 else "gray16le"
            )
            frame.pts = n if ticks is None else ticks[n]
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def as_fields(frames):
    return frames.swapaxes(-1, -2)[..., ::-1]


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mp4", "libx264", {}),
        ("a.mp4", "libx264", {"x264-params": "open-gop=1:b-adapt=0:bframes=2"}),
        ("a.mp4", "libx264", {"x264-params": "intra-refresh=1"}),
        ("a.mov", "mpeg4", {"bf": "2"}),
        ("a.avi", "mpeg4", {"bf": "2"}),
        ("a.avi", "libx264", {}),
        ("a.avi", "mjpeg", {"pixels": "yuvj420p"}),
        ("a.mkv", "ffv1", {"pixels": "gray"}),
        ("a.webm", "libvpx", {}),
    ],
)
def test_every_frame_is_found_alone_and_in_order(tmp_path, name, codec, options):
    path = film(tmp_path / name, codec, **options)
    seen = read_observation(path)
    assert np.abs(seen.frames - as_fields(FRAMES)).mean(axis=(1, 2)).max() < 2
    np.testing.assert_allclose(seen.times, np.arange(COUNT) / RATE)
    assert seen.colours is None
    for n in (0, 7, 8, 9, 10, 16, 17, 18, -1):
        one = read_observation(path, frame=n, crop="4:20,:10")
        np.testing.assert_array_equal(one.field, seen.frames[n, 4:20, -10:])
        assert one.times.tolist() == [seen.times[n]]
    count, frames = each_frame(path, Choices())
    assert count == COUNT
    np.testing.assert_array_equal([frame.field for frame in frames], seen.frames)


def test_more_than_eight_bits_are_kept(tmp_path):
    faint = FRAMES[:2].astype("u2") + 1000
    seen = read_observation(film(tmp_path / "a.mkv", "ffv1", faint, "gray16le"))
    np.testing.assert_array_equal(seen.frames, as_fields(faint))
    seen = read_observation(film(tmp_path / "b.mkv", "ffv1", 64 * faint - 50_000, "yuv444p10le"))
    assert np.unique(seen.field).size > np.unique(faint[-1]).size / 2


def test_uneven_times(tmp_path):
    path = film(tmp_path / "a.mp4", frames=FRAMES[:4], ticks=[0, 1, 5, 6])
    np.testing.assert_allclose(read_observation(path).times, [0, 0.1, 0.5, 0.6])


@pytest.mark.parametrize(
    ("matrix", "displayed", "spacing"),
    [
        ((1, 0, 0, 1), lambda frame: frame, (2, 1)),
        ((0, 1, -1, 0), lambda frame: np.rot90(frame, -1), (1, 2)),  # a phone held upright
        ((0, -1, 1, 0), np.rot90, (1, 2)),
        ((-1, 0, 0, -1), lambda frame: np.rot90(frame, 2), (2, 1)),
        ((-1, 0, 0, 1), np.fliplr, (2, 1)),
    ],
)
def test_rotation_and_oblong_pixels(tmp_path, matrix, displayed, spacing):
    path = film(tmp_path / "a.mp4", frames=FRAMES[:1], aspect=2)
    data = bytearray(path.read_bytes())
    a, b, c, d = (65536 * n for n in matrix)
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(data)
    seen = read_observation(path)
    assert np.abs(seen.field - as_fields(displayed(FRAMES[0]))).mean() < 2
    assert (seen.spacing, seen.unit) == (spacing, "px")
    assert read_observation(path, pixel_size=3).spacing == (3 * spacing[0], 3 * spacing[1])


@pytest.mark.parametrize("claimed", [0, 5, 1000])
def test_the_count_in_the_header_is_not_trusted(tmp_path, claimed):
    path = film(tmp_path / "a.avi")
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.index(b"avih") + 24, claimed)
    struct.pack_into("<I", data, data.index(b"strh") + 40, claimed)
    path.write_bytes(data)
    assert len(read_observation(path).frames) == COUNT


def test_frames_that_an_edit_cuts_off_are_not_shown(tmp_path):
    path = film(tmp_path / "a.mp4", ticks=range(-3, COUNT - 3))
    seen = read_observation(path)
    assert np.abs(seen.frames - as_fields(FRAMES[3:])).mean() < 2
    np.testing.assert_array_equal(read_observation(path, frame=9).field, seen.frames[9])


@pytest.mark.parametrize("name", ["a.mp4", "a.avi", "a.mkv"])
def test_a_truncated_film_is_refused(tmp_path, name):
    data = film(tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 4 // 5])
    with pytest.raises(InputError, match="is truncated"):
        read_observation(tmp_path / name)


def test_sound_films_that_cannot_be_read_say_why(tmp_path, monkeypatch):
    path = film(tmp_path / "a.avi")
    path.write_bytes(path.read_bytes().replace(b"FMP4", b"QQQQ"))
    with pytest.raises(InputError, match="codec that PyAV cannot decode"):
        read_observation(path)
    path = film(tmp_path / "a.mov")
    data = bytearray(path.read_bytes().replace(b"url \0\0\0\x01", b"url \0\0\0\0b.mov\0"))
    for box in (b"moov", b"trak", b"mdia", b"minf", b"dinf", b"dref", b"url "):
        start = data.rindex(box) - 4
        struct.pack_into(">I", data, start, struct.unpack_from(">I", data, start)[0] + 6)
    path.write_bytes(data)
    with pytest.raises(InputError, match="refers to other files"):
        read_observation(path)
    path = film(tmp_path / "a.mp4")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match=r"pip install 'jaxturing\[video\]'"):
        read_observation(path)
