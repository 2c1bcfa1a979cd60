"""Sphinx's settings for `make docs`."""

import inspect

from scipy.sparse.linalg import LinearOperator
from sphinx.util.inspect import signature, stringify_signature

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


def own_signature(app, what, name, thing, *others):
    """Sphinx would show that of LinearOperator.__new__, which takes anything."""
    if inspect.isclass(thing) and issubclass(thing, LinearOperator):
        own = signature(thing.__init__, bound_method=True)
        return stringify_signature(own, show_annotation=False, show_return_annotation=False), None
    return None


def setup(app):
    app.connect("autodoc-process-signature", own_signature)
