"""Sphinx settings. The build and the built site both work without a network."""

import warnings
from importlib import metadata

from sklearn.exceptions import ConvergenceWarning

project = "sklearn-ladmpsap"
copyright = "2026, the sklearn-ladmpsap contributors"
release = metadata.version(project)

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "literal"
smartquotes = False  # the quotes in default="auto" are code

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["style.css"]

autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}

# An example that does not converge fails the build.
warnings.filterwarnings("error", category=ConvergenceWarning)


def plain_text_for_inherited_links(app, env, node, text):
    """Methods inherited from scikit-learn refer to pages of its own site."""
    return text if "docstring of sklearn." in (node.source or "") else None


def setup(app):
    app.connect("missing-reference", plain_text_for_inherited_links)
