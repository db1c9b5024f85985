"""Compiling and running C, on this machine or on an emulated Cortex-M4."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from socml.errors import SocmlError

WARNINGS = ("-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-pedantic", "-Werror")
CORTEX_M4 = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16")
BOARD = Path(__file__).parent / "package" / "test" / "cortex-m4"
QEMU = ("qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-monitor", "none", "-serial", "none")
TIMEOUT_S = 1800


def call(command: Sequence[str | Path], folder: Path) -> str:
    """What the command printed."""
    tool = Path(command[0]).name
    try:
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT_S, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SocmlError(f"{tool} could not be run to its end ({error}). Nothing was exported.") from error
    if done.returncode != 0:
        said = (done.stdout + done.stderr).decode(errors="replace").strip()[:1500]
        raise SocmlError(
            f"{tool} failed with status {done.returncode}, so nothing was exported. "
            f"Check that it works, or name another host compiler in CC. It said: {said or 'nothing'}"
        )
    return done.stdout.decode(errors="replace")


@dataclass(frozen=True)
class Toolchain:
    name: str
    compiler: tuple[str, ...]
    program_options: tuple[str | Path, ...] = ()
    launcher: tuple[str, ...] = ()

    def compile(self, sources: Sequence[Path], folder: Path, *options: str) -> list[Path]:
        """Objects in `folder`, named after their sources."""
        folder.mkdir(parents=True, exist_ok=True)
        call([*self.compiler, "-std=c99", "-O2", *options, "-c", *sources], folder)
        return [folder / f"{source.stem}.o" for source in sources]

    def link(self, objects: Sequence[Path], program: Path) -> Path:
        call([*self.compiler, *self.program_options, *objects, "-lm", "-o", program], program.parent)
        return program

    def run(self, program: Path) -> str:
        return call([*self.launcher, program], program.parent)


def host() -> Toolchain | None:
    """The compiler in CC, or else the first that is installed."""
    named = shlex.split(os.environ.get("CC", ""))
    for command in [named] if named else (["cc"], ["gcc"], ["clang"]):
        if path := shutil.which(command[0]):
            return Toolchain(Path(path).name, (str(Path(path).absolute()), *command[1:]))
    return None


def cortex_m4() -> Toolchain:
    if missing := [t for t in ("arm-none-eabi-gcc", "arm-none-eabi-size", QEMU[0]) if not shutil.which(t)]:
        raise SocmlError(
            f"Verifying on a Cortex-M4 needs {' and '.join(missing)} on the PATH. On Debian or Ubuntu: "
            "apt install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
        )
    return Toolchain(
        "an emulated Cortex-M4",
        ("arm-none-eabi-gcc", *CORTEX_M4, "-ffunction-sections", "-fdata-sections", "-DEMULATED"),
        ("--specs=rdimon.specs", "-T", BOARD / "mps2-an386.ld", BOARD / "startup.c"),
        # With -icount each instruction takes 2^6 ns, which the board's timer can resolve.
        (*QEMU, "-semihosting", "-icount", "shift=6", "-kernel"),
    )
