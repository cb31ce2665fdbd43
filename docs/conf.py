"""Sphinx settings for the manual."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

from sklearn_itemimpute import __version__

project = "sklearn-itemimpute"
release = __version__
copyright = "2026, the sklearn-itemimpute developers"

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
extensions += ["sphinx_gallery.gen_gallery"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 600,
    "show_signature": False,
}
exclude_patterns = ["_build"]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False
numpydoc_show_class_members = False
autodoc_typehints = "none"
autodoc_docstring_signature = False

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_math_renderer = "mathml"


def write_mathml(translator, node):
    """Write an equation as MathML, which browsers draw without a script or a network."""
    as_block = isinstance(node, nodes.math_block)
    translator.body.append(tex2mathml(node.astext(), as_block=as_block))
    raise nodes.SkipNode


def setup(app):
    """Register the MathML renderer."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
