"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import doctest
import inspect
import pkgutil
import re
import runpy

import pytest
import yaml
from helpers import ROOT

import umlmc
from umlmc.planner.overrides import Overrides
from umlmc.solvers.result import Plan
from umlmc.study.experiment.config import load
from umlmc.support.text import Printable

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
LISTED = re.findall(r"^- \[`(umlmc[\w.]+)`", (ROOT / "docs/reference.md").read_text(), re.M)
site = runpy.run_path(str(ROOT / "docs/outputs.py"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if site["pieces"](p)], ids=lambda p: p.stem)
def test_examples_run_without_warnings(page):
    """If the site was built from this same code, they are not run again."""
    found = site["outputs"](page)
    assert any(output.printed for output in found) or page.stem == "architecture"  # it only defines


def test_what_a_page_prints_and_plots_is_kept_and_a_warning_fails_it(tmp_path, monkeypatch):
    monkeypatch.setitem(site["outputs"].__globals__, "KEPT", tmp_path / "kept")
    page = tmp_path / "page.md"
    first = "```python\nfrom matplotlib.figure import Figure\nx = 6\nFigure().subplots()\n```\n"
    page.write_text(f"{first}\n```sh\nexit 1\n```\n\n```python\nprint(7 * x)\n```\n")
    found = site["outputs"](page)
    assert [(each.printed, len(each.plots)) for each in found] == [("", 1), ("42", 0)]
    page.write_text(page.read_text().replace("print(7 * x)", "import warnings; warnings.warn('!')"))
    with pytest.raises(RuntimeError, match="UserWarning: !"):
        site["outputs"](page)


def test_the_workflows_example_is_a_valid_entry(monkeypatch):
    monkeypatch.chdir(ROOT)
    (entry,) = blocks(ROOT / "docs/workflow.md", "yaml")
    files = (ROOT / "config/config.yaml", ROOT / "config/schema.yaml")
    assert list(load(*files, yaml.safe_load(entry)).models)[-1] == "well"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "notebooks/README.md"], ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r'(?:\]\(|src=")([^)"#]*)#?([^)"]*)', page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_reference_has_every_public_name():
    public = {f"umlmc.{name}" for name in umlmc.__all__} - {"umlmc.models"}
    assert public | {f"umlmc.models.{name}" for name in umlmc.models.__all__} <= set(LISTED)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", LISTED)
def test_a_docstring_has_each_argument_and_an_example_that_runs(name):
    thing = pkgutil.resolve_name(name)
    kind = thing if isinstance(thing, type) else object
    if issubclass(kind, Exception):
        assert thing.__doc__
        return
    arguments = {name for name in inspect.signature(thing).parameters if name[0] != "_"}
    if thing is umlmc.estimate:
        arguments = arguments - {"overrides"} | set(Overrides.__annotations__)
    if thing is not Plan:  # the rest of its fields are for `estimate`
        assert arguments <= set(re.findall(r"^ +\**(\w+)(?: \(.*\))?: ", thing.__doc__, re.M))
    assert isinstance(thing, type) or "Returns:" in thing.__doc__
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing, globs={"umlmc": umlmc}):
        runner.run(example)
    assert not runner.failures
    assert runner.tries or issubclass(kind, Printable)


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == umlmc.__version__
