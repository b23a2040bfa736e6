"""Build the site, running every notebook: sphinx-build -W docs docs/_build/html"""

import re

project = "kinxr"
extensions = ["myst_nb"]
html_theme = "furo"
html_title = "kinxr"
html_show_copyright = False
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_execution_in_temp = True
nb_output_stderr = "warn"


def add_contents(app: object, page: str, source: list[str]) -> None:
    """The sidebar follows the links of the index, which so stays plain Markdown."""
    if page == "index":
        pages = re.findall(r"\]\(([\w/-]+)\.(?:md|ipynb)\)", source[0])
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def setup(app: object) -> None:
    app.connect("source-read", add_contents)
