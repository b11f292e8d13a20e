"""Sphinx's settings. `make docs` builds the site, which must work from a disk with no network."""

import sys
from pathlib import Path

import afplatform

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "afplatform"
release = version = afplatform.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinx_copybutton", "manual"]
exclude_patterns = ["_site"]

myst_heading_anchors = 4
highlight_language = "text"
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
smartquotes = False  # quoted values are copied into code
toc_object_entries = False
numpydoc_show_class_members = False
numpydoc_xref_param_type = False
copybutton_selector = "div:not(.output) > div.highlight pre"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

html_theme = "pydata_sphinx_theme"
html_title = f"afplatform {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_favicon = "_site/static/logo.svg"
html_logo = "_site/static/logo.svg"
html_copy_source = html_show_sourcelink = html_show_copyright = html_use_index = html_domain_indices = False
html_show_search_summary = False  # it fetches pages, which a browser forbids on file://
html_context = {"default_mode": "auto"}
html_sidebars = {"index": []}
html_theme_options = {
    "logo": {"text": html_title},
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": [],
    "footer_end": [],
    "show_toc_level": 2,
}
