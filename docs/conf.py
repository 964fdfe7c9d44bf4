"""Sphinx's settings: ``make docs``. The site fetches nothing, so it works from a folder."""

import sys
from pathlib import Path

import herdabm

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "herdabm"
release = herdabm.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "numpydoc",
    "sphinx-mathjax-offline",
    "pages",
    "links",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False  # "$5 or $6" is money
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # it would turn --flag into a dash

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"herdabm {release}"
html_static_path = ["_site/site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_domain_indices = False
