"""How `./run docs` makes a site of these pages."""

import vertrace

project = "vertrace"
author = copyright = "The vertrace maintainers"
release = vertrace.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme = "furo"
html_title = "vertrace"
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
