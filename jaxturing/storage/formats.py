"""The name and version of every stored format. docs/formats.md describes their contents."""

from typing import Any, NamedTuple

from jaxturing.errors import InputError
from jaxturing.storage.files import PathLike


class Format(NamedTuple):
    """This release writes `version`, and reads it and every earlier one."""

    name: str
    version: int

    def reads(self, version: Any) -> bool:
        return version in range(1, self.version + 1)

    def check_version(self, path: PathLike, version: Any) -> None:
        """Refuse the file at `path` if it states a version that this release does not read."""
        if not self.reads(version):
            raise InputError(
                f"{path} has format version {version}, and this release reads up to "
                f"{self.version}. Upgrade jaxturing."
            )


RUN = Format("jaxturing run", 2)
SWEEP = Format("jaxturing sweep", 2)
FIT = Format("jaxturing fit", 1)
INDIVIDUALS = Format("jaxturing individuals", 1)
BRANCHES = Format("jaxturing branches", 1)
BALLOON = Format("jaxturing balloon", 1)
WAVELENGTH_MAP = Format("jaxturing wavelength map", 1)
# These store their version but not their name.
CHECKPOINT = Format("jaxturing checkpoint", 2)
MODEL_FILE = Format("jaxturing model", 1)
CLAIMS = Format("jaxturing claims", 1)

# Variables of a run that others read: a given outline, and the start of each true length's name.
OUTLINE_MASK, SIZE = "outline_mask", "size_"
