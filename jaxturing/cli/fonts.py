"""Where Matplotlib keeps its list of fonts."""

import os
import sys

from jaxturing.storage.cache import cache_folder, in_home, is_usable


def place_matplotlib() -> None:
    """With nowhere to write, Matplotlib complains and lists the fonts anew in every process."""
    if os.environ.get("MPLCONFIGDIR") or "matplotlib" in sys.modules:
        return
    if sys.platform.startswith(("linux", "freebsd")):
        bases = [in_home("XDG_CONFIG_HOME", ".config"), in_home("XDG_CACHE_HOME", ".cache")]
        folders = [base and base / "matplotlib" for base in bases]
    else:
        folders = [in_home("MPLCONFIGDIR", ".matplotlib")]
    if all(folder and is_usable(folder) for folder in folders) or not (base := cache_folder()):
        return
    os.environ["MPLCONFIGDIR"] = str(base / "matplotlib")
    if folders[0] and os.access(folders[0] / "matplotlibrc", os.R_OK):
        os.environ.setdefault("MATPLOTLIBRC", str(folders[0] / "matplotlibrc"))
