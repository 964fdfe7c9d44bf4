"""Imports flow one way. docs/contributing.md has the layers."""

import ast
from pathlib import Path

import pytest

import herdabm as hb

PACKAGE = Path(hb.__file__).parent
SHARED = {"models", "_checks", "_progress", "_version", "_wording"}


def imports(path):
    """The parts of the package that a module imports as it loads."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (a.name for a in node.names)


@pytest.mark.parametrize("part", ["theory", "analysis", "_price_files"])
def test_these_parts_know_no_simulator(part):
    used = {name for path in (PACKAGE / part).glob("*.py") for name in imports(path)}
    assert used and used <= SHARED


def test_the_models_import_nothing_of_ours():
    assert not list(imports(PACKAGE / "models.py"))
