"""The unit's shared library for this machine: building it, and stepping it as a simulation tool would."""

import _ctypes
import ctypes
import platform
import re
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from socml.errors import SocmlError
from socml.estimators.base import Trace
from socml.export.c.toolchain import WARNINGS, Toolchain, call
from socml.export.fmu.variables import REFERENCES
from socml.export.vectors import Replay

CO_SIMULATION = 1
SYSTEMS = {"win32": ("win", "windows", ".dll"), "darwin": ("darwin", "darwin", ".dylib")}
"""A system's name in FMI 2.0, its name in a platform tuple, and the suffix of its libraries."""


def binary_path(identifier: str) -> str:
    """Where a tool on this machine looks for it in the unit.

    FMI 2.0's own folders are for x86. For any other processor it prescribes FMI 3.0's platform tuples.
    """
    short, system, suffix = SYSTEMS.get(sys.platform, ("linux", "linux", ".so"))
    # Windows on ARM reports its own processor even to an emulated x86 Python.
    machine = (sysconfig.get_platform().split("-")[-1] if system == "windows" else platform.machine()).lower()
    bits = 8 * ctypes.sizeof(ctypes.c_void_p)
    if re.fullmatch("x86(_64)?|amd64|i.86|win32", machine):
        return f"binaries/{short}{bits}/{identifier}{suffix}"
    processor = f"aarch{bits}" if machine.startswith(("arm", "aarch")) else machine
    return f"binaries/{processor}-{system}/{identifier}{suffix}"


def build(tools: Toolchain, sources: Sequence[Path], prefix: str, library: Path) -> None:
    # Hidden, or two units in one process could each call the other's estimator.
    shared = () if sys.platform == "win32" else ("-fPIC", "-fvisibility=hidden")
    objects = tools.compile(sources, library.parent, *WARNINGS, *shared, f"-D{prefix.upper()}_FMI_STANDALONE")
    names = [path.name for path in objects]
    call([*tools.compiler, "-shared", *names, *tools.libraries, "-o", library.name], library.parent)


def replay_fmu(library: Path, guid: str, replays: Sequence[Replay]) -> list[Trace]:
    with _loaded(library) as unit:
        return [_replay(unit, guid, replay) for replay in replays]


@contextmanager
def _loaded(library: Path) -> Iterator[ctypes.CDLL]:
    try:
        unit = ctypes.CDLL(str(library))
    except OSError as error:
        raise SocmlError(
            f"The FMU's binary was built but cannot be loaded ({error}), so nothing was exported. "
            "Name a compiler for this machine in CC."
        ) from error
    try:
        yield unit
    finally:
        # Windows deletes no library that is loaded.
        getattr(_ctypes, "FreeLibrary" if sys.platform == "win32" else "dlclose")(unit._handle)


def _replay(unit: ctypes.CDLL, guid: str, replay: Replay) -> Trace:
    unit.fmi2Instantiate.restype = ctypes.c_void_p
    cell = ctypes.c_void_p(unit.fmi2Instantiate(b"replay", CO_SIMULATION, guid.encode(), b"", None, 0, 0))
    zero, second = ctypes.c_double(0.0), ctypes.c_double(1.0)

    def do(function: str, *arguments: Any) -> None:
        if getattr(unit, function)(cell, *arguments):
            raise SocmlError(f"The FMU failed in {function} on {replay.name}. Nothing was exported.")

    def variables(*names: str) -> tuple[Any, Any, Any]:
        references = (ctypes.c_uint * len(names))(*(REFERENCES[name] for name in names))
        return references, ctypes.c_size_t(len(names)), (ctypes.c_double * len(names))()

    guess, outputs = variables("initial_soc", "initial_sigma"), variables("soc", "soc_sigma")
    inputs, found = variables("current_a", "voltage_v", "temperature_c"), np.empty((len(replay.samples), 2))
    try:
        if replay.guess_sigma:
            guess[2][:] = replay.guess, replay.guess_sigma
            do("fmi2SetReal", *guess)
        do("fmi2SetupExperiment", 0, zero, zero, 0, zero)
        do("fmi2EnterInitializationMode")
        do("fmi2ExitInitializationMode")
        for k, sample in enumerate(replay.samples.tolist()):
            inputs[2][:] = sample
            do("fmi2SetReal", *inputs)
            do("fmi2DoStep", ctypes.c_double(k), second, 1)
            do("fmi2GetReal", *outputs)
            found[k] = outputs[2][:]
        do("fmi2Terminate")
    finally:
        unit.fmi2FreeInstance(cell)
    return Trace(found[:, 0], found[:, 1], np.empty(0))
