"""Sphinx's settings. The site fetches nothing: its equations are MathML, which browsers draw."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import mse

project = "fishmse"
release = mse.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
smartquotes = False  # or --set becomes a dash
highlight_language = "none"
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_google_docstring = False

html_theme = "pydata_sphinx_theme"
html_title = f"fishmse {release}"
html_math_renderer = "mathml"
html_show_sourcelink = html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a page that is opened from disk cannot fetch one
html_context = {"default_mode": "auto"}
html_static_path = ["static"]
html_css_files = ["site.css"]
templates_path = ["templates"]
html_sidebars = {"**": ["contents"]}
html_theme_options = {"navbar_center": [], "article_header_start": []}


def _equation(translator: Any, node: nodes.Element) -> None:
    latex = node.astext().replace("{aligned}", "{align*}")
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="equation">{convert(latex, display="block")}</div>')
    else:
        translator.body.append(convert(latex))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Add the renderer of equations."""
    app.add_html_math_renderer("mathml", (_equation, None), (_equation, None))
