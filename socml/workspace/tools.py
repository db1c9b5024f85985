"""Running git and DVC."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from socml.errors import SocmlError

Finished = subprocess.CompletedProcess[str]
SCRIPTS = Path(sysconfig.get_path("scripts"))


def tool_environment() -> dict[str, str]:
    """Ours, with this installation first on the PATH, where DVC's stage commands look for `socml`."""
    return os.environ | {"PATH": os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", os.defpath)])}


def run_git(root: Path, *arguments: str, check: bool = True) -> Finished:
    try:
        return _run("git", ["git"], root, arguments, check, capture=True)
    except FileNotFoundError as error:
        raise SocmlError("git is not on the PATH, and DVC needs it. Install git.") from error


def run_dvc(root: Path, *arguments: str, check: bool = True, capture: bool = True) -> Finished:
    """Without `capture`, DVC prints to this process's own output."""
    return _run("dvc", [sys.executable, "-m", "dvc"], root, arguments, check, capture)


def _run(
    name: str, program: list[str], root: Path, arguments: tuple[str, ...], check: bool, capture: bool
) -> Finished:
    finished = subprocess.run(
        [*program, *arguments],
        cwd=root,
        env=tool_environment(),
        stdin=subprocess.DEVNULL,
        capture_output=capture,
        text=True,
        errors="replace",
    )
    if check and finished.returncode:
        said = (finished.stderr or finished.stdout or "see its message above").strip()
        raise SocmlError(f"{root}: `{name} {' '.join(arguments)}` failed: {said}")
    return finished


def activation() -> list[str]:
    """The shell command that puts this installation on the PATH, if it is not there yet."""
    found = shutil.which("socml")
    if found and Path(found).parent == SCRIPTS:
        return []
    if (SCRIPTS / "activate").is_file():
        return [f". {shlex.quote(str(SCRIPTS / 'activate'))}"]
    return [f'export PATH={shlex.quote(str(SCRIPTS))}:"$PATH"']
