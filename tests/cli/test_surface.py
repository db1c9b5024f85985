"""The command line and the Python API as a whole."""

import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import socml
from socml.cli import app

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = {
    name: command for name, command in typer.main.get_command(app).commands.items() if not command.hidden
}


def test_help_lists_the_commands_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "socml", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    for name in (
        "init",
        "inspect",
        "estimate",
        "export",
        "models",
        "promote",
        "rollback",
        "retrain",
        "monitor",
        "ui",
    ):
        assert f"\n  {name} " in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "pandas", "numba", "torch", "mlflow", "dvc"}


@pytest.mark.parametrize("words", [("run",), ("preset", "quick"), ("init", "x", "--data", "missing")])
def test_bad_input_is_one_line_and_status_2(socml_cli, words):
    done = socml_cli(*words)
    assert done.returncode == 2
    assert done.stderr.startswith("error: ")
    assert done.stderr.count("\n") == 1


def test_a_folder_that_cannot_be_made_is_bad_input_too(socml_cli, tmp_path):
    (tmp_path / "file").touch()
    done = socml_cli("init", tmp_path / "file" / "inside")
    assert done.returncode == 2
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_has_every_command_and_option(name):
    section = (
        (DOCS / "cli.md").read_text(encoding="utf-8").partition(f"\n## {name}\n")[2].partition("\n## ")[0]
    )
    assert section
    options = {
        option for parameter in COMMANDS[name].params for option in parameter.opts if option.startswith("--")
    }
    assert not [option for option in options - {"--workspace", "--output"} if option not in section]


@pytest.mark.parametrize("name", socml.__all__)
def test_every_public_name_resolves_and_is_documented(name):
    assert getattr(socml, name).__doc__
    assert f"`{name}" in (DOCS / "api.md").read_text(encoding="utf-8")
