"""Imports point one way, money changes in one module, and connectors use only public names."""

import ast
import graphlib
import importlib
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BELOW = {
    "algorithms": set(),
    "scoring": {"algorithms"},
    "judging": set(),
    "ledger": set(),
    "engine": {"algorithms", "scoring", "judging", "ledger"},
    "api": {"algorithms", "scoring", "judging", "ledger", "engine"},
    "formats": {"judging", "ledger"},
    "jobs": {"algorithms", "scoring", "judging", "ledger", "engine", "api", "formats"},
    "cli": {"algorithms", "scoring", "judging", "ledger", "engine", "api", "formats", "jobs"},
}
PUBLIC = {"crowdsort", "crowdsort.plugin", "crowdsort.algorithms", "crowdsort.jobs"}


def nodes(place):
    paths = [place] if place.is_file() else list(place.rglob("*.py"))
    assert paths
    return (node for path in paths for node in ast.walk(ast.parse(path.read_text())))


def imports(place):
    """(module, name or None) for every import in a file or folder, wherever it stands."""
    for node in nodes(place):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from ((node.module, alias.name) for alias in node.names)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("crowdsort/*/__init__.py")} == BELOW.keys()


@pytest.mark.parametrize("package", [ROOT / "crowdsort", ROOT / "connectors/crowdsort_connectors"])
def test_no_modules_import_one_another_in_a_circle_even_for_types(package):
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }
    graph = {
        module: {f"{m}.{name}" if f"{m}.{name}" in files else m for m, name in imports(path)}
        for module, path in files.items()
    }
    assert files.keys() <= set(graphlib.TopologicalSorter(graph).static_order())


def test_the_engine_knows_no_particular_store():
    assert not any("sqlite" in module for module, _ in imports(ROOT / "crowdsort" / "engine"))


def test_what_is_spent_and_held_changes_only_in_the_budget_module():
    def changes_money(path):
        stored = (
            n for n in nodes(path) if isinstance(n, ast.Attribute) and type(n.ctx) is ast.Store
        )
        return any(node.attr in ("spent", "held", "holders") for node in stored)

    changing = filter(changes_money, (ROOT / "crowdsort").rglob("*.py"))
    assert list(changing) == [ROOT / "crowdsort" / "engine" / "budget.py"]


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
