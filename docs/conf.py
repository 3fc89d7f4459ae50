"""The manual as a site: ``sphinx-build -W docs build/site``."""

import sd_plugin

project, release = "sd-plugin", sd_plugin.__version__
copyright = "the sd-plugin developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
myst_heading_anchors = 3
napoleon_use_ivar = True
autodoc_typehints = "none"  # the docstrings give the types, with units
html_theme = "furo"
