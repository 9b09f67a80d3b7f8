"""The site. Its source folder is the repository's root, so that links work as they do on GitHub."""

import re
from pathlib import Path

import umlmc

ROOT = Path(__file__).parents[1]
# The sidebar. A page that is left out of it is a warning.
CONTENTS = {
    "Manual": [
        "docs/quick-start",
        "docs/own-sde",
        "docs/own-sampler",
        "docs/examples",
        "docs/choosing",
        "docs/limits",
        "docs/reference",
        "docs/api",
    ],
    "Theory": ["notebooks/README"],
    "Results": ["docs/figures", "docs/workflow", "docs/benchmarks"],
    "Development": ["docs/architecture", "CONTRIBUTING"],
}

project = "umlmc"
author = "The umlmc developers"
release = umlmc.__version__

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst"]
include_patterns += ["notebooks/README.md", "notebooks/*.ipynb", "figures/**.md"]
exclude_patterns = [".*", "**/.*", "build", "results"]

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # brings MathJax and its fonts, which would otherwise need a network
]
myst_enable_extensions = ["amsmath", "dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests check the committed outputs
nb_render_markdown_format = "myst"  # the default has neither tables nor formulas
nb_merge_streams = True

default_role = "code"  # docstrings quote as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "none"
smartquotes = False  # docstrings quote Python strings

html_theme = "furo"
html_title = f"umlmc {release}"
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a browser will not fetch these from local files
html_static_path = ["static"]
html_css_files = ["site.css"]


def toctree(pages, *options):
    return "\n".join(["\n\n```{toctree}", ":hidden:", *options, "", *pages, "```\n"])


def other_figures(page):
    """A section for each figure that the page, or the benchmarks, do not show yet."""
    page += (ROOT / "docs/benchmarks.md").read_text()
    paths = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("figures/**/*.png"))
    return "".join(f"\n## {path}\n\n![{path}](../{path})\n" for path in paths if path not in page)


def add_what_github_cannot_show(app, name, source):
    page = source[0]
    if name == root_doc:
        page += "".join(toctree(pages, f":caption: {part}") for part, pages in CONTENTS.items())
    elif name == "notebooks/README":
        page += toctree(["*"], ":glob:")
    elif name == "docs/figures":
        page += other_figures(page)
    elif name == "docs/examples":
        # A link that stands alone on its line is followed by its file.
        link = r"^\[.*\]\((\S+\.py)\)$"
        page = re.sub(link, r"\g<0>\n\n```{literalinclude} \1\n```", page, flags=re.MULTILINE)
    elif name.startswith("figures/"):
        title = "" if page.startswith("# ") else f"# {name}.md\n\n"
        page = f"---\norphan: true\n---\n{title}{page}"
    source[0] = page


def keep_bars(app, kind, name, value, options, lines):
    """In our docstrings |x| is an absolute value, and not a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def write_index(app, error):
    if error is None:
        redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
        (app.outdir / "index.html").write_text(redirect)


def setup(app):
    app.connect("source-read", add_what_github_cannot_show)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("build-finished", write_index)
