"""Sphinx's settings."""

from yt_halofinders import __version__

project = "yt_halofinders"
author = "The yt_halofinders developers"
copyright = author
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give types, with units and shapes
napoleon_use_param = napoleon_use_rtype = False  # types such as "mass" are words, not links
autodoc_member_order = "bysource"
html_theme_options = {"page_width": "1100px"}
