"""Sphinx's settings. The site's root is the checkout's, so links work in the repository too."""

import logging
import sys
from pathlib import Path
from typing import Any

from jupyter_client import KernelManager

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "jaxturing"
root_doc = "docs/index"
include_patterns = ["CONTRIBUTING.md", "docs/*.md", "notebooks/*.ipynb"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "reference",
]

html_theme = "furo"
html_show_copyright = html_show_sphinx = html_copy_source = False
html_extra_path = ["site/index.html"]
html_static_path, html_css_files = ["site/site.css"], ["site.css"]
myst_heading_anchors, smartquotes = 3, False  # or the two hyphens of a flag become a dash

default_role = "literal"  # docstrings use Markdown's single backticks
add_module_names, autodoc_typehints, autodoc_preserve_defaults = False, "none", True
autodoc_member_order, autodoc_inherit_docstrings = "bysource", False
napoleon_use_ivar, toc_object_entries_show_parents = False, "hide"

nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 900, True
nb_merge_streams = True
if hasattr(KernelManager, "transport_encryption"):  # or each kernel warns that it has none
    KernelManager.transport_encryption.default_value = "auto"
logging.getLogger("traitlets").setLevel(logging.WARNING)
# A widget needs a kernel, so its text is shown.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_ipywidgets_js: dict[str, Any] = {}


def _deal(app: Any, environment: Any, names: list[str]) -> None:
    """Each process reads a run of pages, and the notebooks take all the time."""
    names[:] = names[::2] + names[1::2]


def setup(app: Any) -> None:
    app.connect("env-before-read-docs", _deal)
