"""Sphinx settings. The build runs every example, and shows the pictures that they draw."""

import logging
import sys
from pathlib import Path

from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parent))

import examples

project = "picos_exit"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "picos_exit"
html_show_copyright = False
myst_heading_anchors = 3
napoleon_google_docstring = False
napoleon_use_ivar = True
default_role = "code"
autodoc_member_order = "bysource"
autodoc_type_aliases = {"ArrayLike": "ArrayLike", "Array": "Array"}
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "special-members": "__call__"}


def run_examples(app: Sphinx, error: Exception | None) -> None:
    """Fails the build if an example does."""
    logging.getLogger("picos_exit").setLevel(logging.WARNING)  # the theme turns on all logging
    for page in examples.pages() if error is None else ():
        examples.run(page, Path(app.outdir) / "_images")


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.connect("build-finished", run_examples)
