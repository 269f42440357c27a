"""`--version`: what a bug report needs. It imports no library, as one may be what is broken."""

import json
import os
import platform
import re
from contextlib import suppress
from importlib import metadata

from jaxturing import __version__

_SETTINGS = ("JAX_", "XLA_FLAGS", "CUDA_VISIBLE_DEVICES")


def report() -> str:
    versions = {_plain(each.name): each.version for each in metadata.distributions() if each.name}
    lines = [f"jaxturing {__version__}"]
    needed = {"jaxlib", *(name for name in versions if re.match(r"jax-(cuda|rocm|metal)", name))}
    with suppress(metadata.PackageNotFoundError):  # run from a checkout that is not installed
        own = metadata.distribution("jaxturing")
        origin = json.loads(own.read_text("direct_url.json") or "{}")
        if commit := origin.get("vcs_info", {}).get("commit_id"):
            lines.append(f"commit {commit}")
        wanted = [line for line in own.requires or () if not re.search(r"'(bench|dev|docs)'", line)]
        needed |= {_plain(re.split(r"[^\w.-]", line)[0]) for line in wanted}
    lines.append(f"Python {platform.python_version()} ({platform.python_implementation()})")
    lines.append(f"{platform.platform()}, {os.cpu_count()} cores")
    lines += [f"{name} {versions.get(name, 'is not installed')}" for name in sorted(needed)]
    lines += [f"{name}={x}" for name, x in sorted(os.environ.items()) if _matters(name)]
    return "\n".join(lines)


def _plain(name: str) -> str:
    return name.lower().replace("_", "-")


def _matters(variable: str) -> bool:
    """Folders are left out: they hold the user's name, and reports are public."""
    return variable.startswith(_SETTINGS) and not re.search("DIR|CACHE|TRACEBACK", variable)
