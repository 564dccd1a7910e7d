"""The rules of docs/architecture.md."""

import ast
import graphlib
import re
from collections import Counter

import pytest
import yaml
from support import ROOT

from ncpl.display import CONF, written_in

SOURCE = ROOT / "src"
#: A package may import only those before it.
ORDER = (
    "errors display provenance memory optim problems engine store config players search report "
    "arena tracking paper sweep export"
)
#: The same for the parts of the engine.
ROOMS = (
    "errors batch plain backends recording checks batching one_at_a_time states best training "
    "trials preflight pace"
)
#: The same for the parts of the report.
REPORT_ROOMS = "forking labels looks names files runs tables figures leaderboard page api"
FORBIDDEN = {
    "memory": {"hydra", "omegaconf", "wandb", "matplotlib", "numpy", "pandas", "ncpl.display"},
    "optim": {"hydra", "omegaconf", "wandb", "matplotlib", "numpy", "pandas", "ncpl.display"},
    "engine": {"hydra", "omegaconf", "wandb", "pyarrow", "pandas"},
    "provenance": {"hydra", "omegaconf", "wandb"},
    "store": {"torch", "hydra", "ncpl.engine"},
    "report": {"ncpl.engine", "ncpl.config"},
    "sweep": {"ncpl.paper"},
}
GENERAL = ["engine", "provenance", "store", "search", "sweep", "report", "arena", "tracking"]
#: These options are also ordinary words, which a sentence may use.
WORDS = {"quadratic", "separating", "players"}

MODULES = {
    ".".join(file.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_bytes()
    )
    for file in SOURCE.glob("ncpl/**/*.py")
}
OPTIONS = {
    group: [yaml.safe_load(file.read_bytes()) for file in CONF.glob(f"{group}/*.yaml")]
    for group in ("problem", "optimizer")
}


def modules_of(package):
    return {name: tree for name, tree in MODULES.items() if name.split(".")[1:2] == [package]}


def imports(node):
    """Yield the modules that code imports when it runs, inside its functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        for name in (f"{node.module}.{alias.name}" for alias in node.names):
            yield name if name in MODULES else node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def texts(tree):
    """Return the strings in some code, other than its docstrings."""
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = (node for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [n.value for n in constants if isinstance(n.value, str) and n not in docstrings]


@pytest.mark.parametrize("package", ORDER.split())
def test_imports_run_one_way(package):
    allowed = ORDER.split()[: ORDER.split().index(package) + 1]
    found = {
        tuple(name.split(".")[:2])
        for tree in modules_of(package).values()
        for name in imports(tree)
    }
    assert {parts[1] for parts in found if parts[0] == "ncpl" and parts[1:]} <= set(allowed)
    names = {parts[0] for parts in found} | {".".join(parts) for parts in found}
    assert not names & FORBIDDEN.get(package, set())


def assert_one_way(package, rooms):
    prefix = f"ncpl.{package}."
    for module, tree in modules_of(package).items():
        if module.startswith(prefix):
            used = {name.split(".")[2] for name in imports(tree) if name.startswith(prefix)}
            assert used <= set(rooms[: rooms.index(module.split(".")[2]) + 1]), module


def test_imports_run_one_way_within_the_engine():
    assert_one_way("engine", ROOMS.split())


def test_imports_run_one_way_within_the_report():
    assert_one_way("report", REPORT_ROOMS.split())


def test_nothing_that_the_store_imports_needs_torch():
    reached = list(modules_of("store"))
    for module in reached:
        if module in MODULES:
            reached += {*imports(MODULES[module]), ".".join(module.split(".")[:2])} - set(reached)
    assert "ncpl.provenance.digests" in reached
    assert not {name.partition(".")[0] for name in reached} & {"torch", "hydra"}


def test_no_imports_run_in_a_circle():
    graph = {name: set(imports(tree)) - {name} for name, tree in MODULES.items()}
    assert "ncpl.store.run" in graph["ncpl.store.ranking"]
    graphlib.TopologicalSorter(graph).prepare()  # Raises, and names the circle.


def particulars(package):
    """Return the built-in problems and methods that a package names, each with its place."""
    displays = written_in(CONF, "problem") | written_in(CONF, "optimizer")
    names = {*displays, *(display["label"] for display in displays.values())}
    within = re.compile(rf"\b({'|'.join(map(re.escape, names - WORDS))})(?!\w)")
    places = {name: texts(tree) for name, tree in modules_of(package).items()}
    templates = SOURCE.glob(f"*/{package}/**/*.html")
    places |= {file.name: [file.read_text("utf-8")] for file in templates}
    found = set()
    for place, strings in places.items():
        found |= {(place, text) for text in strings if text in names - {"players"}}
        found |= {(place, name) for text in strings for name in within.findall(text)}
    for place, tree in modules_of(package).items():
        own_file = re.compile(r"ncpl\.(problems|optim\.rules)\.(?!base|arithmetic)")
        found |= {(place, name) for name in imports(tree) if own_file.match(name)}
    return found


def test_the_general_packages_name_no_problem_or_method():
    assert ("ncpl.paper.experiments", "wgan_linear") in particulars("paper")
    assert not {found for package in GENERAL for found in particulars(package)}


def particular_keys(package):
    """Return the keys that a package names, though only a few problems or methods have them."""
    found, places = set(), {name: texts(tree) for name, tree in modules_of(package).items()}
    for group, files in OPTIONS.items():
        counts = Counter(key for file in files for key in {*file, *file.get("presets", ())})
        for key in (key for key, count in counts.items() if count <= 4):
            # A key such as noise is also a word, so alone it counts only with an underscore.
            named = re.compile(rf"\b{key}\b" if "_" in key else rf"\b{group}\.{key}\b")
            found |= {(place, key) for place, own in places.items() if any(map(named.search, own))}
    return found


def test_the_general_packages_name_no_key_of_one_problem_or_method():
    assert ("ncpl.paper.selection", "offset_seed") in particular_keys("paper")
    assert not {found for package in GENERAL for found in particular_keys(package)}
