"""Running git and DVC, and writing commands for the user's shell."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from socml.errors import SocmlError

Finished = subprocess.CompletedProcess[str]
SCRIPTS = Path(sysconfig.get_path("scripts"))
WINDOWS = sys.platform == "win32"


def tool_environment() -> dict[str, str]:
    """Ours, with this installation first on the PATH, where DVC's stage commands look for `socml`.

    Python tools are told to write UTF-8, as git does, and not a Windows code page. DVC reports no
    usage, unless the user has decided otherwise.
    """
    path = os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", os.defpath)])
    return {"DVC_NO_ANALYTICS": "1", **os.environ, "PATH": path, "PYTHONIOENCODING": "utf-8:backslashreplace"}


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
        encoding="utf-8",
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
    script = SCRIPTS / "activate"
    if not WINDOWS:
        return [f". {quoted(script)}" if script.is_file() else f'export PATH={quoted(SCRIPTS)}:"$PATH"']
    if script.is_file():
        return [str(script) if quoted(script) == str(script) else f"& {quoted(script)}"]
    return [f"$env:PATH = {_powershell_text(f'{SCRIPTS};')} + $env:PATH"]


def quoted(path: Path) -> str:
    """As one word of a command. On Windows a plain path suits both shells, and a quoted one PowerShell."""
    if not WINDOWS:
        return shlex.quote(str(path))
    return str(path) if re.fullmatch(r"[\w.:\\/-]+", str(path)) else _powershell_text(str(path))


def _powershell_text(text: str) -> str:
    # PowerShell also takes typographic quotes for the end of a string.
    return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", text) + "'"
