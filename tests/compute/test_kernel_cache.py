"""A damaged cache of machine code is noticed and compiled again, with Numba's shortcuts and without them."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json, os, random, resource, shutil, signal, sys
from pathlib import Path
import numba, numpy as np
from numba.core.event import install_recorder

if sys.argv[1] == "newer":
    numba.version_info = numba.version_info._replace(short=(9, 0))
from socml.compute import compiler
from socml.kernel import compiled

@compiled
def scale(x):
    return 1234.5 * x

scale.__wrapped__.__module__ = "socml.kernel"  # As one of socml's own, it is loaded by the shortcut.
CACHE = Path(os.environ["NUMBA_CACHE_DIR"])
numba.njit(lambda: 0)()  # Numba's compiler is imported once here, and not again in each process.

def start(prepare=lambda: None):
    if (child := os.fork()) == 0:
        prepare()
        with install_recorder("numba:compile") as events:
            right = (scale(2.0), scale(2)) == (2469.0, 2469.0)
        os._exit(12 if not right else 11 if events.buffer else 10)
    return child

def outcome(child):
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return {10: "loaded", 11: "compiled", 12: "wrong"}.get(status, status)

def files(suffix):
    found = sorted(CACHE.rglob(f"*.{suffix}"))
    assert len(found) >= 2
    return found

def flip(path, place):
    content = bytearray(path.read_bytes())
    content[place] ^= 0x10
    path.write_bytes(content)

def flip_the_factor():
    for path in files("nbc"):
        flip(path, path.read_bytes().index(np.float64(1234.5).tobytes()) + 5)

def swap(*suffixes):
    for suffix in suffixes:
        one, other = files(suffix)
        content = one.read_bytes()
        one.write_bytes(other.read_bytes())
        other.write_bytes(content)

def fill_the_disk():
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

def refuse(*arguments, **options):
    raise PermissionError

random.seed(0)
damage = {"the factor": flip_the_factor, "both swapped": lambda: swap("nbi", "nbc")}
damage["no checksum"] = lambda: (flip_the_factor(), [path.unlink() for path in files("checksum")])
for suffix in ("nbi", "nbc"):
    damage |= {
        f"{suffix} flipped": lambda s=suffix: flip(files(s)[0], random.randrange(files(s)[0].stat().st_size)),
        f"{suffix} cut short": lambda s=suffix: os.truncate(files(s)[0], 40),
        f"{suffix} missing": lambda s=suffix: files(s)[0].unlink(),
        f"{suffix} swapped": lambda s=suffix: swap(s),
    }

seen = {"first": [outcome(start()), outcome(start())]}
for name, do in damage.items():
    do()
    seen[name] = [outcome(start()), outcome(start())]

flip_the_factor()
together = [outcome(child) for child in [start() for _ in range(4)]]
outcome(start())  # One of the four may have removed what another had not yet vouched for.
together.append(outcome(start()))

# The tests may run as root, whom no permission stops, so the refusals are put into the calls.
flip_the_factor()
unwritable = [
    outcome(start(lambda: setattr(os, "unlink", refuse))),
    outcome(start(lambda: setattr(os, "makedirs", refuse))),
    outcome(start(fill_the_disk)),
    outcome(start()),
]
print(json.dumps({"damage": seen, "together": together, "unwritable": unwritable}))
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it forks, to import Numba only once")


@pytest.fixture(scope="module", params=["tested", "newer"])
def outcomes(request, tmp_path_factory):
    """How each process got its machine code: "loaded" or "compiled", or else "wrong" or its exit status."""
    folder = tmp_path_factory.mktemp("kernels")
    (folder / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, folder / "script.py", request.param]
    return json.loads(subprocess.check_output(command, env=environment))


def test_each_kind_of_damage_costs_one_compilation(outcomes):
    assert len(outcomes["damage"]) == 12
    assert outcomes["damage"] == {name: ["compiled", "loaded"] for name in outcomes["damage"]}


def test_processes_that_meet_the_damage_together_answer_rightly_and_leave_a_sound_cache(outcomes):
    *together, later = outcomes["together"]
    assert {"compiled"} <= set(together) <= {"compiled", "loaded"}
    assert later == "loaded"


def test_a_damaged_cache_that_cannot_be_written_is_not_used(outcomes):
    assert outcomes["unwritable"] == ["compiled"] * 4
