"""Numba's internals stand in one file, and socml gives the same answers without that file."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
COMPILER, SHORTCUTS = "socml/compute/compiler.py", "socml/compute/numba_shortcuts.py"
ON_A_NEWER_NUMBA = """
import sys, numba, pytest
numba.version_info = numba.version_info._replace(short=(9, 0))
status = pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]])
assert "socml.compute.compiler" in sys.modules and "socml.compute.numba_shortcuts" not in sys.modules
sys.exit(status)
"""
PINNED = "tests/released/test_released_models.py::test_it_gives_the_same_answers"


def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_bytes())))


def numba_imports(path):
    names = set()
    for node in nodes_of(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names |= {package + alias.name for alias in node.names}
    return {name for name in names if "numba" in name or "llvmlite" in name}


def test_no_other_file_imports_numbas_internals():
    folders = ("socml", "benchmarks", "examples", "experiments", "scripts")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    found = {path.relative_to(ROOT).as_posix(): names for path in paths if (names := numba_imports(path))}
    assert found.pop(SHORTCUTS)
    assert found == {COMPILER: {"numba", "numba.extending.overload", "socml.compute.numba_shortcuts"}}


def test_the_compiler_names_nothing_private():
    nodes = nodes_of(ROOT / COMPILER)
    names = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    names |= {node.arg for node in nodes if isinstance(node, ast.keyword) and node.arg}
    names |= {key.value for node in nodes if isinstance(node, ast.Dict) for key in node.keys if key}
    assert {"njit", "forceinline", "cache"} <= names
    assert not {name for name in names if name == "core" or (name[0] == "_" and not name.endswith("__"))}


@pytest.mark.parametrize(
    "selection",
    [
        pytest.param([f"{PINNED}[2cb1803-fnn]"], id="one net"),
        pytest.param([PINNED, "tests/compute/test_compiler.py"], id="all", marks=pytest.mark.long),
    ],
)
def test_released_models_give_their_answers_without_the_shortcuts(selection):
    command = [sys.executable, "-c", ON_A_NEWER_NUMBA, *selection]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
