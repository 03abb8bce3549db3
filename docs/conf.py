"""Settings of the manual's site. `python3 scripts/docs.py` builds it."""

from importlib import metadata

project = "napari-aniso-osmosis"
author = "The napari-aniso-osmosis contributors"
copyright = author
release = metadata.version(project)

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # The docstrings give the types in words.
numpydoc_show_class_members = False
default_role = "literal"

html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {"header_links_before_dropdown": 6}
html_sidebars = {name: [] for name in ("index", "install", "experiment", "glossary")}
