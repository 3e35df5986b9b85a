"""How Sphinx builds the manual as a site: ``make docs``."""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

import der_env

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "der-fleet"
author = "The der-fleet authors"
release = der_env.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "command_help", "mathml"]

# Equations and links to headings are written as GitHub shows them.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
napoleon_use_ivar = True
napoleon_custom_sections = ["Action", "Observation", "Reward", "Start and end", "Info", "Defaults"]

html_theme = "furo"
html_title = f"der-fleet {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_search_summary = False  # a browser can't fetch the summaries from files on disk


def _link_to_pages(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Where a docstring names a file of the manual, the site links to that page."""
    lines[:] = [re.sub(r"``docs/(\w+)\.md``", r":doc:`\1`", line) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _link_to_pages)
