"""Settings of the site that `make docs` builds with Sphinx. Its sources are the whole checkout."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "jaxdnls"
release = metadata.version("jaxdnls")
extensions = [
    "myst_nb",
    "sphinx.ext.mathjax",
    "sphinx_copybutton",
    "navigation",
    "reference",
]

root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.md", "notebooks/*.ipynb"]

# The pages are written for a code host: its formulas, and its anchors for headings.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_dmath_double_inline = True
myst_heading_anchors = 4
highlight_language = "text"
suppress_warnings = ["misc.highlighting_failure"]  # there is nothing to colour in CSV
nb_execution_mode = "off"  # `make notebooks` stores the outputs
nb_merge_streams = True
nb_output_folder = "build/notebooks"

html_theme = "furo"
html_theme_options = {"top_of_page_buttons": []}
html_show_copyright = html_copy_source = False
html_css_files = ["site.css"]
toc_object_entries_show_parents = "hide"

# Nothing comes from a network. This build of MathJax is one file, which needs no fonts.
mathjax_path = "tex-svg-full.js"
_MATHJAX = "sphinx-mathjax-offline"
html_static_path = [
    "site.css",
    str(metadata.distribution(_MATHJAX).locate_file(f"{_MATHJAX}/static/mathjax/{mathjax_path}")),
]
