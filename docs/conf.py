"""Settings of the site: python -m sphinx docs build/site."""

import inspect
from typing import Any

import sksv

project = "sksv"
release = sksv.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
nitpicky = True
templates_path = ["_templates"]
myst_heading_anchors = 3
smartquotes = False  # the docstrings quote values that a reader will copy

autodoc_typehints = "none"  # the docstrings give the types in words
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False  # the template lists the methods

html_theme = "furo"
html_title = f"sksv {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]


def skip_foreign(app: Any, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Leave out what a class inherits from scikit-learn, skfolio, sktime or dict."""
    member = member.fget if isinstance(member, property) else member
    module = str(getattr(member, "__module__", ""))
    is_own = inspect.isroutine(member) and module.startswith("sksv")
    return None if is_own or inspect.isclass(member) else True


def setup(app: Any) -> None:
    """Connect the hook above."""
    app.connect("autodoc-skip-member", skip_foreign)
