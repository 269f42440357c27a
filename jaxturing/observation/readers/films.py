"""Films, through PyAV. The frames are counted from the packets, since headers often lie."""

import bisect
import dataclasses
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import Choices, check_size
from jaxturing.observation.readers.colour import channel_names
from jaxturing.observation.readers.containers import demuxer_of
from jaxturing.observation.readers.damage import damaged, truncated
from jaxturing.observation.readers.raster import Box, Raster

# By whether the film is grey, and whether it has more than 8 bits.
_PIXEL_FORMATS = {(0, 0): "rgb24", (0, 1): "rgb48le", (1, 0): "gray", (1, 1): "gray16le"}


@dataclasses.dataclass(frozen=True)
class _Index:
    """Packets are numbered as they are stored, which is not the order in which they are shown."""

    times: np.ndarray  # of the frames, in seconds from the first
    keys: list[int]  # the packets at which decoding can start
    shown: list[int]  # the frames that are shown before each of those
    closed: bool  # whether no packet after one of those needs any before it


def read_film(path: Path, choices: Choices, files: ExitStack) -> Raster:
    choices.refuse(str(path), "a film", "column")
    demuxer = demuxer_of(path)
    with _opened(path, demuxer) as stream:
        check_size(f"{path}: a frame", (stream.width, stream.height))
        aspect = stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1
        index = _index(path, stream)
    first = next(_frames(path, demuxer, index, range(1)))
    width, height, components = first.width, first.height, first.format.components
    grey = sum(not part.is_alpha for part in components) == 1 and not first.format.has_palette
    pixel_format = _PIXEL_FORMATS[grey, max(part.bits for part in components) > 8]

    def read(frames: range, box: Box) -> Iterator[np.ndarray]:
        for frame in _frames(path, demuxer, index, frames):
            pixels = frame.to_ndarray(width=width, height=height, format=pixel_format)
            yield np.atleast_3d(pixels).swapaxes(0, 1)[box]

    raster = Raster(
        (width, height),
        read,
        len(index.times),
        channel_names(1 if grey else 3),
        picture=True,
        whole=True,
        aspect=None if aspect == 1 else (float(aspect), 1.0),
        times=index.times,
    )
    return _as_displayed(raster, first)


@contextmanager
def _opened(path: Path, demuxer: str) -> Iterator[Any]:
    """Its video stream. FFmpeg is handed the open file, and allowed no protocol of its own."""
    try:
        import av
    except ImportError:
        raise InputError(
            f"{path} is a film, which needs PyAV. Install it: pip install 'jaxturing[video]'."
        ) from None
    options = {"protocol_whitelist": "none"}
    # PyAV 19 dropped this option. Before it, a tag that is not UTF-8 would stop the reading.
    tags: Any = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    with (
        path.open("rb") as file,
        av.open(file, "r", demuxer, container_options=options, **tags) as film,
    ):
        cover = av.stream.Disposition.attached_pic
        streams = [stream for stream in film.streams.video if not stream.disposition & cover]
        if not streams:
            raise InputError(f"{path} holds sound or other data, but no video. Give a film.")
        if streams[0].codec_context is None:
            raise InputError(
                f"{path} is in a codec that PyAV cannot decode. Convert it to H.264 or FFV1, or "
                "export its frames as TIFF."
            )
        yield streams[0]


def _packets(stream: Any) -> Iterator[Any]:
    return (packet for packet in stream.container.demux(stream) if packet.size)


def _index(path: Path, stream: Any) -> _Index:
    stamps: list[int | None] = []
    keys, shown, key_stamp = [], [], None
    # AVI stamps packets in their stored order only, so it does not tell what they need.
    ordered = stream.container.format.name == "avi"
    closed = not (ordered and stream.codec_context.has_b_frames)
    for number, packet in enumerate(_packets(stream)):
        if packet.is_corrupt:
            raise truncated(path, f"its frame {len(stamps)} is incomplete")
        stamp = packet.dts if ordered or packet.pts is None else packet.pts
        if packet.is_keyframe:
            keys.append(number)
            shown.append(len(stamps))
            key_stamp = stamp
        leading = stamp is not None and key_stamp is not None and stamp < key_stamp
        closed &= not leading
        # A film that was cut may begin with frames that cannot, or are not to, be shown.
        if keys and not packet.is_discard and not (leading and len(keys) == 1):
            stamps.append(stamp)
    if not stamps:
        raise InputError(f"{path} holds no frames. Export it again.")
    if None in stamps or len(set(stamps)) < len(stamps):
        times = np.arange(len(stamps)) / float(stream.guessed_rate or 1)
    else:
        ticks = np.sort(np.array(stamps))
        times = (
            (ticks - ticks[0]) * float(stream.time_base.numerator) / stream.time_base.denominator
        )
    return _Index(times, keys, shown, closed)


def _frames(path: Path, demuxer: str, index: _Index, wanted: range) -> Iterator[Any]:
    """Decode from the last key frame before those wanted, or from the one before that."""
    key = max(0, bisect.bisect_right(index.shown, wanted.start) - 1)
    start = index.keys[key if index.closed else max(0, key - 1)]
    if start != index.keys[0] and not _stands_alone(path, demuxer, start):
        start = index.keys[0]
    number, frame = index.shown[key], None
    with _opened(path, demuxer) as stream:
        for frame in _decoded(stream, start):
            if frame.pts is not None and frame.pts < index.keys[key]:
                continue
            if number in wanted:
                if frame.is_corrupt:
                    raise damaged(path, f"its frame {number} does not decode")
                yield frame
            if (number := number + 1) == wanted.stop:
                return
    if frame is None:
        raise damaged(path, f"its frame {wanted.start} does not decode")
    if number <= wanted.start:  # its last packets only repeat the frame before them
        yield frame


def _stands_alone(path: Path, demuxer: str, key: int) -> bool:
    """A key frame may only begin a gradual refresh, and then gives no picture of its own."""
    with _opened(path, demuxer) as stream:
        frame = next(_decoded(stream, key), None)
    return frame is not None and frame.pts == key and not frame.is_corrupt


def _decoded(stream: Any, start: int) -> Iterator[Any]:
    for number, packet in enumerate(_packets(stream)):
        if number >= start:
            packet.pts = packet.dts = number  # which its frame then bears
            yield from stream.codec_context.decode(packet)
    yield from stream.codec_context.decode(None)


def _as_displayed(raster: Raster, frame: Any) -> Raster:
    """Turned and mirrored by the display matrix, which shows (x, y) at (ax + cy, bx + dy)."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return raster
    a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
    if abs(b) > abs(a):
        raster, a, d = raster.swapped(), c, b
    return raster.flipped([0] * (a < 0) + [1] * (d < 0))
