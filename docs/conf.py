"""The site. Its source folder is the repository's root, so that links work as they do on GitHub."""

import pkgutil
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import umlmc
from umlmc.support.text import Printable

sys.path.insert(0, str(Path(__file__).parent))
from outputs import ROOT, outputs, pieces

# A result's table of levels. Only the quick start's first is shown, as more would bury the answers.
LEVELS = re.compile(r"\n\n +term +draws +mean .*(\n *Y\d.*)+")
# The sidebar. A page that is left out of it is a warning.
CONTENTS = {
    "Reproduce the paper": ["docs/workflow", "docs/figures", "notebooks/README"],
    "Estimate for an SDE": [
        "docs/quick-start",
        "docs/own-sde",
        "docs/boundaries",
        "docs/jumps",
        "docs/greeks",
        "docs/sweeps",
        "docs/beyond-means",
        "docs/examples",
    ],
    "Use your own sampler": ["docs/own-sampler", "docs/papers-estimators"],
    "Look something up": [
        "docs/reference",
        "docs/command-line",
        "docs/method",
        "docs/functions",
        "docs/forms",
        "docs/choosing",
        "docs/limits",
        "docs/benchmarks",
        "CHANGELOG",
    ],
    "For contributors": ["CONTRIBUTING", "docs/architecture"],
}

project = "umlmc"
author = "The umlmc developers"
release = umlmc.__version__

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst"]
include_patterns += ["notebooks/README.md", "notebooks/*.ipynb", "figures/**.md"]
exclude_patterns = [".*", "**/.*", "build", "results"]

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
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
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"
copybutton_selector = "div:not(.printed, .output) > div.highlight > pre"
copybutton_exclude = ".linenos, .gp, .go"  # an example's prompts, and what it prints
smartquotes_action = "D"  # only dashes, as docstrings quote Python strings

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


def manual():
    return [page for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")) if pieces(page)]


def run_the_manual(app):
    """Two pages at a time, since much of each is spent on one core, compiling."""
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(outputs, manual()))


def with_outputs(text, page):
    """Follow each piece of code with what it prints and plots, and a link with its program."""
    found = list(zip(pieces(page), outputs(page), strict=True))
    first = found[0][0] if page.stem == "quick-start" else None
    for piece, output in reversed(found):
        shown = [f"```python\n{piece.code}```"] if piece.kind == "program" else []
        printed = output.printed if piece is first else LEVELS.sub("\n", output.printed).rstrip()
        if printed:
            shown.append(f"```{{code-block}} text\n:class: printed\n\n{printed}\n```")
        for plot in output.plots:
            shown.append(f"![What that code plots](/{plot.relative_to(ROOT).as_posix()})")
        text = "\n\n".join([text[: piece.end], *shown]) + text[piece.end :]
    return text


def docstring(match):
    """In place of an item of the reference's lists, which names it and sums it up."""
    name = match[1]
    thing = pkgutil.resolve_name(name)
    if not isinstance(thing, type):
        directive = f"autofunction:: {name}"
    elif issubclass(thing, Exception):
        directive = f"autoexception:: {name}"
    elif issubclass(thing, Printable):  # users do not make these
        directive = f"autoclass:: {name}()\n   :members:"
    elif issubclass(thing, tuple):  # nor these, whose docstrings list their fields
        directive = f"autoclass:: {name}()"
    elif thing in (umlmc.Design, umlmc.LevelDistribution):
        directive = f"autoclass:: {name}\n   :members:"
    elif thing is umlmc.SDE:
        directive = f"autoclass:: {name}\n   :members: replace, gradient"
    else:
        directive = f"autoclass:: {name}"
    return f"\n```{{eval-rst}}\n.. {directive}\n```\n"


def add_what_github_cannot_show(app, name, source):
    page = source[0]
    if (path := ROOT / f"{name}.md") in manual():
        page = with_outputs(page, path)
    if name == root_doc:
        page += "".join(toctree(pages, f":caption: {part}") for part, pages in CONTENTS.items())
    elif name == "notebooks/README":
        page += toctree(["*"], ":glob:")
    elif name == "docs/figures":
        page += other_figures(page)
    elif name == "docs/reference":
        page = re.sub(r"^- \[`(umlmc[\w.]+)`\].*(\n  .*)*", docstring, page, flags=re.MULTILINE)
    elif name.startswith("figures/"):
        title = "" if page.startswith("# ") else f"# {name}.md\n\n"
        page = f"---\norphan: true\n---\n{title}{page}"
    source[0] = page


def keep_bars(app, kind, name, value, options, lines):
    """In our docstrings |x| is an absolute value, and not a substitution."""
    lines[:] = [line if ">>>" in line else line.replace("|", r"\|") for line in lines]


def shorten_arrays(app, kind, name, value, options, lines):
    """NumPy's aliases spell themselves out at length."""
    lines[:] = [re.sub(r"^(:vartype \w+: ).*ndarray\[.*\]$", r"\1ndarray", line) for line in lines]


def write_index(app, error):
    if error is None:
        redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
        (app.outdir / "index.html").write_text(redirect)


def setup(app):
    app.connect("builder-inited", run_the_manual)
    app.connect("source-read", add_what_github_cannot_show)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("autodoc-process-docstring", shorten_arrays)
    app.connect("build-finished", write_index)
