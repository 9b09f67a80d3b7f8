"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import inspect
import re
import shlex
import shutil

import pytest
import yaml
from helpers import ROOT

import umlmc
from umlmc.cli import main
from umlmc.planner.overrides import Overrides
from umlmc.study.experiment.config import load

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_examples_run_without_warnings(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "example"})
    assert capsys.readouterr().out
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("umlmc "):
            assert main(shlex.split(line)[1:]) == 0


def test_the_workflows_example_is_a_valid_entry(monkeypatch):
    monkeypatch.chdir(ROOT)
    (entry,) = blocks(ROOT / "docs/workflow.md", "yaml")
    files = (ROOT / "config/config.yaml", ROOT / "config/schema.yaml")
    assert list(load(*files, yaml.safe_load(entry)).models)[-1] == "ou"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "notebooks/README.md"], ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r'(?:\]\(|src=")([^)"#]*)#?([^)"]*)', page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_reference_has_every_public_name():
    arguments = set(inspect.signature(umlmc.estimate).parameters) - {"overrides"}
    names = {*umlmc.__all__, *umlmc.models.__all__, *arguments, *Overrides.__annotations__}
    assert names <= set(re.findall(r"\w+", (ROOT / "docs/reference.md").read_text()))


def test_the_site_has_every_public_docstring():
    documented = re.findall(r":: umlmc\.(\w+)", (ROOT / "docs/api.rst").read_text())
    assert set(umlmc.__all__) <= set(documented)


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == umlmc.__version__
