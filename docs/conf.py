"""Build the site, running every notebook: sphinx-build -W docs docs/_build/html"""

import re
from typing import Any

import kinxr

project = "kinxr"
release = kinxr.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = "kinxr"
html_show_copyright = False
exclude_patterns = ["_build", "_templates", "**/.ipynb_checkpoints"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_execution_in_temp = True
nb_output_stderr = "warn"

default_role = "literal"
autodoc_typehints = "none"  # each docstring gives the types in words
napoleon_google_docstring = False
napoleon_use_rtype = False


def add_contents(app: Any, page: str, source: list[str]) -> None:
    """The sidebar follows the headings and links of the index, which so stays plain Markdown."""
    if page != "index":
        return
    for caption, section in re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", source[0]):
        pages = re.findall(r"\]\(([\w/-]+)\.(?:md|ipynb)\)", section)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"])


def find_method(app: Any, env: Any, reference: Any, text: Any) -> Any:
    """Docstrings write Dataset.kin.project for what Sphinx knows as xarray.Dataset.kin.project."""
    target = reference["reftarget"]
    if not target.startswith("Dataset.kin."):
        return None
    python = env.get_domain("py")
    return python.resolve_xref(
        env, reference["refdoc"], app.builder, "obj", f"xarray.{target}", reference, text
    )


def setup(app: Any) -> None:
    app.connect("source-read", add_contents)
    app.connect("missing-reference", find_method)
