"""Sphinx's settings for `make docs`."""

from adaptive_hss import __version__

project, release = "adaptive-hss", __version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
myst_heading_anchors = 4
html_theme, html_show_copyright, html_copy_source = "furo", False, False
toc_object_entries_show_parents = "hide"

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "Operator,LinearOperator,BaseException,tuple,Mapping",  # but theirs
}
numpydoc_show_class_members = False
