import ast
import graphlib
import subprocess
import sys

import pytest

import torch_smt as smt
from tests.helpers import ROOT

LAYERS = (  # noqa: SIM905
    "runtime tensors text formats corpus metrics models lm align checks neural order phrases glossary sentences "
    "phrase_align decode systems upgrades report adapters server cli"
).split()
# The one import against the layers. Every loader calls `read_checkpoint`, which makes it when it meets an old file.
LATE_IMPORT = (ROOT / "torch_smt" / "runtime" / "checkpoint.py", "torch_smt.upgrades.steps")


def test_imports_point_up_the_layers():
    checked = 0
    for path in (ROOT / "torch_smt").rglob("*.py"):
        layer = path.relative_to(ROOT / "torch_smt").parts[0].removesuffix(".py")
        if layer.startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (path, node.module) == LATE_IMPORT:
                continue
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for parts in ((prefix + alias.name).split(".") for alias in node.names):
                    if parts[0] == "torch_smt":
                        used = parts[1] if len(parts) > 1 else "cli"
                        assert LAYERS.index(used) <= LAYERS.index(layer), f"{path} imports {used}"
                        checked += 1
    assert checked > 100


def test_every_public_name_loads():
    assert all(getattr(smt, name).__doc__ for name in smt.__all__)


def test_help_does_not_wait_for_torch():
    code = "import sys; from torch_smt.cli.main import build_parser; build_parser(); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_no_files_import_each_other():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "torch_smt").rglob("*.py")
    }
    imported = {
        module: {
            name
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
            if name in files and (path, name) != LATE_IMPORT
        }
        for module, path in files.items()
    }
    assert len(list(graphlib.TopologicalSorter(imported).static_order())) == len(files)
