"""Imports point one way, as docs/architecture.md says, and only the connection knows whether it retransmits."""

import ast
from graphlib import TopologicalSorter

import pytest

from .support import ROOT

PACKAGE = ROOT / "sdsc_stream"
FROM_THE_TOP = [
    *("plugins", "__main__", "cli", "__init__", "relays", "filesync", "aio", "adapters", "drivers", "lab"),
    *(
        "inspection",
        "connection",
        "framing",
        "config",
        "config_file",
        "config_values",
        "line",
        "modes",
        "codes",
        "kernels",
        "wire",
    ),
    *("atomic", "sectors", "buffers", "errors", "version"),
]


def name_of(path):
    return path.relative_to(ROOT).with_suffix("").parts[path.is_relative_to(PACKAGE) :]


TREES = {
    name_of(path): ast.parse(path.read_text("utf-8"))
    for path in [*PACKAGE.rglob("*.py"), *ROOT.glob("plugins/*.py")]
    if path != PACKAGE / "plugins" / "__init__.py"
}


def imports_of(module):
    """Those of our modules that it imports, also inside a function or only for type checking."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            assert "sdsc_stream" not in ast.unparse(node), f"{module} should use `from`"
        if not isinstance(node, ast.ImportFrom):
            continue
        source = tuple((node.module or "").split(".")) if node.module else ()
        if node.level:
            source = module[: -node.level] + source
        elif source[0] == "sdsc_stream":
            assert module[0] == "plugins", f"{module} should use a relative import"
            source = source[1:]
        else:
            continue
        for alias in node.names:
            candidates = (*source, alias.name), (*source, alias.name, "__init__"), source, (*source, "__init__")
            if alias.name != "_native":
                yield next(each for each in candidates if each in TREES)


def test_imports_point_down():
    for module in TREES:
        for target in imports_of(module):
            assert FROM_THE_TOP.index(target[0]) >= FROM_THE_TOP.index(module[0]), f"{module} imports {target}"


def test_no_imports_form_a_cycle():
    TopologicalSorter({module: set(imports_of(module)) for module in TREES}).prepare()


def test_a_connection_has_no_clock_and_does_no_io():
    for module, tree in TREES.items():
        if module[0] in ("connection", "framing"):
            nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
            names = {getattr(node, "module", None) or alias.name for node in nodes for alias in node.names}
            assert not names & {"asyncio", "select", "selectors", "socket", "threading", "time"}, module


@pytest.mark.parametrize("layer", ["plugins", "relays", "aio", "adapters", "drivers"])
def test_no_layer_above_the_connection_reads_the_key_retransmit(layer):
    for module, tree in TREES.items():
        if module[0] == layer:
            names = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
            assert "retransmit" not in names, module
            assert layer == "drivers" or "is_acknowledged" not in names, module
