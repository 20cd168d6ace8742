"""Imports point one way, and connectors use only public names."""

import ast
import importlib
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BELOW = {
    "judging": set(),
    "algorithms": set(),
    "scoring": set(),
    "engine": {"judging"},
    "api": {"judging", "algorithms", "scoring", "engine"},
    "jobs": {"judging", "algorithms", "scoring", "engine", "api"},
    "cli": {"judging", "algorithms", "scoring", "engine", "api", "jobs"},
}
PUBLIC = {"crowdsort", "crowdsort.plugin", "crowdsort.algorithms", "crowdsort.jobs"}


def imports(folder):
    """(module, name or None) for every import under a folder."""
    paths = list(folder.rglob("*.py"))
    assert paths
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from ((node.module, alias.name) for alias in node.names)


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    modules = {module for module, _ in imports(ROOT / "crowdsort" / layer)}
    layers = {module.split(".")[1] for module in modules if module.startswith("crowdsort.")}
    assert layers & BELOW.keys() <= BELOW[layer] | {layer}
    assert not any(module.startswith("crowdsort_connectors") for module in modules)


def test_algorithms_need_only_the_standard_library():
    packages = {module.split(".")[0] for module, _ in imports(ROOT / "crowdsort" / "algorithms")}
    assert packages <= {"crowdsort", *sys.stdlib_module_names}


def test_connectors_import_only_public_names():
    for module, name in imports(ROOT / "connectors"):
        if module.split(".")[0] == "crowdsort":
            assert module in PUBLIC
            assert name is None or name in importlib.import_module(module).__all__
