"""The manual's code runs, and its links lead somewhere."""

import doctest
import importlib.util
import pkgutil
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import herdabm as hb

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_the_code_runs(name, tmp_path, monkeypatch, capsys, request):
    if name != "README.md":
        request.getfixturevalue("no_pictures")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(name, "python"):
        exec(compile(block, name, "exec"), namespace)
    pyplot.close("all")
    assert capsys.readouterr().out or any("assert " in b for b in blocks(name, "python"))


def test_the_examples_in_the_docstrings_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {name: getattr(hb, name) for name in hb.__all__}
    runner = doctest.DocTestRunner()
    for module in pkgutil.walk_packages(hb.__path__, "herdabm."):
        if ">>> " in Path(importlib.util.find_spec(module.name).origin).read_text("latin-1"):
            for examples in doctest.DocTestFinder().find(
                importlib.import_module(module.name), extraglobs=names
            ):
                runner.run(examples)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(name)):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/([\w-]+\.md)", text_of("README.md"))) == PAGES.keys() - {
        "README.md",
        "index.md",
    }


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(?:herdabm\.)?([\w.]+)`", text_of("api.md")))
    public = set(hb.__all__)
    for module in "analysis", "theory", "plots", "mesa_model":
        public |= {f"{module}.{n}" for n in importlib.import_module(f"herdabm.{module}").__all__}
    assert public - listed == set()


def test_the_citation_has_this_version():
    assert f"\nversion: {hb.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
