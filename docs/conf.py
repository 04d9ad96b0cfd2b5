"""The manual's site. From the top of the checkout: sphinx-build -W -c docs . docs/_build/html"""

import shutil
from importlib import metadata
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).parent.parent

project, release = "bayestars", metadata.version("bayestars")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The checkout is the source, so that one link serves both the site and a repository's browser.
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "docs/_build"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks hold their outputs, and the tests run them

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme, html_title = "furo", "bayestars"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_static_path, html_css_files = ["site.css"], ["site.css"]

# The sidebar. A page that is not named here falls under the last pattern.
CONTENTS = {
    "Guide": [
        "tasks",
        "inputs",
        "results",
        "measuring",
        "responses",
        "plots",
        "command-line",
        "changelog",
        "glossary",
    ],
    "Notebooks": ["../notebooks/?_*", "../notebooks/??_*"],
    "Method": ["model", "pymc", "paper", "validation", "performance"],
    "Reference": ["api", "reference", "*"],
}


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The README stays plain Markdown, so what only the site needs is added here."""
    if page != root_doc:
        return
    first = min((ROOT / "notebooks").glob("?_*.ipynb")).name
    source[0] = source[0].replace("](notebooks)", f"](notebooks/{first})")
    named = {name for names in CONTENTS.values() for name in names}
    others = sorted({path.stem for path in (ROOT / "docs").glob("*.md")} - named)
    for caption, names in CONTENTS.items():
        entries = [one for name in names for one in (others if name == "*" else [name])]
        listed = "\n".join(f"docs/{name}".replace("docs/../", "") for name in entries)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{listed}\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
