"""The page's files, joined as they are served, so that there is nothing to build."""

import re
from functools import cache
from importlib.resources import files

# Each after those that it imports. Their top-level names must differ.
_MODULES = (
    "dom",
    "chart",
    "parameters",
    "pattern",
    "dispersion",
    "phases",
    "editor",
    "photograph",
    "app",
)


def static(name: str) -> str:
    return files("jaxturing.explorer").joinpath("static", name).read_text(encoding="utf-8")


@cache
def bundle(entry: str) -> str:
    """One module, as anywidget needs, and as an import would not carry the address's token."""
    text = "\n".join(static(f"{name}.js") for name in (*_MODULES, entry))
    return re.sub(r'^import .* from "\./\w+\.js";\n', "", text, flags=re.MULTILINE)
