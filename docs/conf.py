"""How `./run docs` makes a site of these pages."""

from sphinx.application import Sphinx

import vertrace

project = "vertrace"
author = copyright = "The vertrace maintainers"
release = vertrace.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme = "furo"
html_title = "vertrace"
html_static_path, html_css_files = ["_static"], ["site.css"]
highlight_language = "none"
html_show_sourcelink = html_copy_source = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 900
nb_merge_streams = True

autodoc_typehints = "none"  # The docstrings give them in words.
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False


def setup(app: Sphinx) -> None:
    """Sphinx calls this as it starts."""
    app.connect("autodoc-process-docstring", escape_bars)


def escape_bars(
    app: Sphinx, kind: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """The docstrings write |b| as a terminal shows it, which to Sphinx is a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]
