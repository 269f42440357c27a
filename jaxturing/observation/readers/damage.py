"""Saying why a file cannot be read. It is called damaged only on evidence."""

import logging
import re
import struct
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxturing.errors import InputError, JaxturingWarning
from jaxturing.storage.files import check_access

_LONGEST_CAUSE = 160  # characters of a decoder's error that a message quotes
# What decoders say, in the order in which it counts.
_UNSUPPORTED = re.compile(
    r"unsupported|not supported|not ?implemented|not configured|requires? the|missing codec"
    r"|not a known|not a valid (COMPRESSION|PREDICTOR)|required filter|plugin|encrypted",
    re.IGNORECASE,
)
_TRUNCATED = re.compile(
    r"truncat|EOFError|end of (file|data|stream)|file short|could not read bytes|failed to read \d"
    r"|got \d+ bytes, expected|premature|\bEOF:|not enough image data",
    re.IGNORECASE,
)
_CHECKSUM = re.compile(r"\bcrc|checksum|incorrect data check", re.IGNORECASE)
_CORRUPT = re.compile(
    r"corrupt|broken|bad.?(data|zip|magic)|invalid.?data|decompress|decod(ing|er) error|zlib"
    r"|deflate|lzw|zstd|filter returned failure|ReadEncoded|ParseError|signature"
    r"|bad object header|wrong version number|not aligned|incorrect count",
    re.IGNORECASE,
)
_MISTAKES = (AssertionError, AttributeError, LookupError, NameError, TypeError)


def truncated(name: object, evidence: str) -> InputError:
    return InputError(f"{name} is truncated: {evidence}. Copy it again.")


def damaged(name: object, evidence: str) -> InputError:
    return InputError(f"{name} is damaged: {evidence}. Export or copy it again.")


def refers_elsewhere(name: object, how: str, remedy: str) -> InputError:
    return InputError(
        f"{name} refers to other files or addresses ({how}), and only the file itself is ever "
        f"opened. {remedy}."
    )


def check_length(path: Path, needed: int) -> None:
    if (size := path.stat().st_size) < needed:
        raise truncated(path, f"it ends after {size:,} of at least {needed:,} bytes")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises into one line, and quieten its remarks."""
    logger = logging.getLogger("tifffile")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="PIL|openpyxl|scipy|rasterio|pyproj")
            yield
    except (InputError, JaxturingWarning, ImportError):
        raise
    except Exception as error:
        check_access(path, error)
        raise _explained(path, error) from error
    finally:
        logger.setLevel(level)


def _explained(path: Path, error: BaseException) -> InputError:
    if isinstance(error, MemoryError):
        return InputError(f"{path} does not fit in memory. Read a part of it with --crop.")
    said = ""
    while True:  # rasterio wraps GDAL's words
        said += f" {type(error).__name__} {error}"
        if error.__cause__ is None:
            break
        error = error.__cause__
    # A folder or file may be called anything.
    said = said.replace(str(path), "").replace(path.name, "")
    cause = " ".join(str(error).split())[:_LONGEST_CAUSE] or type(error).__name__
    frames = traceback.extract_tb(error.__traceback__)
    if (
        isinstance(error, _MISTAKES)
        and frames
        and Path(__file__).parent in Path(frames[-1].filename).parents
    ):
        return InputError(
            f"{path} could not be read, by a fault of jaxturing ({type(error).__name__}: {cause}). "
            "Please report it, and meanwhile save the data in another format."
        )
    if _UNSUPPORTED.search(said):
        return InputError(
            f"{path} uses a feature that is not supported ({cause}). Save it with the usual "
            "settings, or in another format."
        )
    if _CHECKSUM.search(said):
        return damaged(path, f"a checksum fails ({cause})")
    if _TRUNCATED.search(said) or isinstance(error, struct.error):
        return truncated(path, f"its data end early ({cause})")
    if _CORRUPT.search(said):
        return damaged(path, f"its data do not decode ({cause})")
    return InputError(
        f"{path} could not be read ({cause}). If another program opens it, save it anew from there."
    )
