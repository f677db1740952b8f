"""Imports point one way, as docs/architecture.md says."""

import ast

from .support import ROOT

PACKAGE = ROOT / "sdsc_stream"
FROM_THE_TOP = [
    *(
        "__main__",
        "cli",
        "__init__",
        "relays",
        "aio",
        "adapters",
        "filesync",
        "lab",
        "inspection",
        "connection",
        "framing",
    ),
    *(
        "config",
        "config_file",
        "config_values",
        "modes",
        "codes",
        "kernels",
        "wire",
        "line",
        "atomic",
        "errors",
        "version",
    ),
]


def test_imports_point_down():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level):
                assert "sdsc_stream" not in ast.unparse(node), f"{path} should use a relative import"
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for target in [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]:
                    assert FROM_THE_TOP.index(target) > FROM_THE_TOP.index(parts[0]), f"{path} imports {target}"
