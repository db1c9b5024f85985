"""Machine code reads its parameters as Python does, and its cache is never stale."""

import copy
import os
import pickle
import subprocess
import sys
from typing import Any, NamedTuple

import numpy as np
import pytest

from socml.compute import compiler
from socml.compute.fingerprint import fingerprint
from socml.compute.hashing import value_hash
from socml.errors import SocmlError
from socml.estimators.base import SIGMA, SOC, Estimator
from socml.estimators.coulomb import Coulomb, Counting
from socml.kernel import Array, compiled, kernel

SAMPLE = (-2.0, 4.0, 25.0)


class Assorted(NamedTuple):
    number: float
    whole: int
    flag: bool
    table: Array
    places: Array
    loose: Any


@kernel
def read_all(p, state, current_a, voltage_v, temperature_c):
    if current_a > 0.0:
        raise ValueError("charging")
    (gain, column), nothing = p.loose
    state[SOC] = p.number if p.flag and nothing is None else 0.0
    state[SIGMA] = p.table[p.places[1], p.whole, 1] + gain * column[2, 1]
    return state[SOC], state[SIGMA]


class Reader(Estimator):
    Parameters, kernel, state_size = Assorted, staticmethod(read_all), 3


def test_every_kind_of_parameter_reaches_the_machine_code_and_an_error_comes_back():
    random = np.random.default_rng(0)
    for flag in (True, False):
        table, strided = random.random((3, 4, 5)), random.random((4, 6)).T[::2]
        loose = ((np.float32(-0.5), strided), None)
        estimator = Reader(Assorted(random.random(), -2, flag, table, np.array([0, 2]), loose))
        expected = read_all(estimator.parameters, np.zeros(3), *SAMPLE)
        assert estimator.step(estimator.start(), SAMPLE)[0] == pytest.approx(expected, rel=1e-6)
    with pytest.raises(ValueError, match="charging"):
        estimator.run([[1.0, 4.0, 25.0]])


@pytest.fixture
def counter():
    return Coulomb(Counting(1.0, 1.0))


def test_a_step_takes_any_spelling_of_a_sample_and_of_a_state(counter):
    state = counter.step(counter.start(0.5), SAMPLE)[1]
    expected = counter.run([SAMPLE], state)
    readonly = state.copy()
    readonly.flags.writeable = False
    states = [state, readonly, list(state), state.repeat(2)[::2], state.astype(">f8")]
    samples = [SAMPLE, [-2, 4, 25], np.array(SAMPLE), np.float32(SAMPLE), [SAMPLE], ("-2", "4", "25")]
    for given in states:
        for sample in (*samples, tuple(np.array(SAMPLE)), tuple(np.float32(SAMPLE))):
            output, after = counter.step(given, sample)
            assert (output.soc, output.soc_sigma) == (expected.soc[0], expected.soc_sigma[0])
            assert type(output.soc) is float and np.array_equal(after, expected.state) and after is not given
    assert counter.step(state, (None, 4.0, 25.0))[0].soc == 0.5
    assert np.array_equal(counter.run(np.empty((0, 3)), state).state, state)


def test_a_step_refuses_a_wrong_shape(counter):
    for sample in (SAMPLE[:2], (*SAMPLE, 1.0), np.zeros(4), [SAMPLE] * 3, 1.0):
        with pytest.raises(SocmlError, match="current, voltage, temperature"):
            counter.step(counter.start(), sample)
    for state in (counter.start()[1:], counter.start()[None], 0.5):
        with pytest.raises(SocmlError, match="Get one from start"):
            counter.step(state, SAMPLE)


def test_a_copy_of_an_estimator_that_has_run_has_parameters_of_its_own(counter):
    before = pickle.dumps(counter), value_hash(counter)
    expected = counter.run([SAMPLE] * 2, counter.start(0.5)).soc
    assert (pickle.dumps(counter), value_hash(counter)) == before
    twins = copy.deepcopy(counter), pickle.loads(before[0])
    for twin in twins:
        assert np.array_equal(twin.run([SAMPLE] * 2, twin.start(0.5)).soc, expected)
        twin.limits.accepted[0, 0] = 0.0
        assert twin.run([SAMPLE] * 2, twin.start(0.5)).soc[-1] == 0.5
    assert np.array_equal(counter.run([SAMPLE] * 2, counter.start(0.5)).soc, expected)


SOURCE = """
from typing import NamedTuple
import numpy as np
class Pair(NamedTuple):
    a: float = 0.0
    b: float = 0.0
GAIN, TABLE, UNUSED = 2.0, np.ones(3), 7
def inner(x, bias=4.0): return np.exp(x) * GAIN + TABLE[0] + Pair(x, 1.0).a + bias
def compose(n):
    def outer(x): return inner(x) - n
    return outer
outer = compose(5)
"""


def hash_of(source):
    scope = {"__name__": "plugin"}
    exec(source, scope)
    return fingerprint(scope["outer"]).sha256


def test_the_key_follows_all_that_a_kernel_reaches_and_nothing_else():
    edits = [
        ("2.0", "3.0"),
        ("ones", "zeros"),
        ("exp", "log"),
        ("- n", "+ n"),
        ("(5)", "(6)"),
        ("4.0", "4.5"),
    ]
    edits += [("1.0)", "1)"), ("a: float = 0.0\n    b:", "b: float = 0.0\n    a:")]
    assert len({hash_of(SOURCE), *(hash_of(SOURCE.replace(*edit)) for edit in edits)}) == len(edits) + 1
    assert hash_of("# A comment.\n" + SOURCE.replace(", 7", ", 8")) == hash_of(SOURCE)


PLUGIN = """
from typing import NamedTuple
import numba, numpy as np, tables
from socml.estimators.base import Estimator
from socml.kernel import kernel

class Nothing(NamedTuple):
    unused: float = 0.0

@numba.njit(_nrt=True)
def allocating(n):
    return np.empty(n).size

@kernel
def step(p, state, current_a, voltage_v, temperature_c):
    return tables.SOC * allocating(1), 0.1

class Constant(Estimator):
    Parameters, kernel, state_size = Nothing, staticmethod(step), 3

print(Constant({}).step(None, (0, 4, 25))[0].soc)
"""
COUNTER = """
import sys
from socml.estimators.coulomb import Coulomb, Counting
assert "numba" not in sys.modules
counter = Coulomb(Counting(1.0, 1.0))
# Numba imports its linear algebra only to compile.
print(counter.step(counter.start(0.25), (0, 4, 25))[0].soc, "numba.np.linalg" in sys.modules)
"""


def output_of(script, folder, **variables):
    (folder / "script.py").write_text(script)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    command = [sys.executable, folder / "script.py"]
    return subprocess.check_output(command, env=environment, text=True).split()


def test_a_plugin_is_loaded_from_the_cache_unless_a_file_that_it_imports_has_changed(tmp_path):
    def run(soc, **variables):
        (tmp_path / "tables.py").write_text(f"SOC = {soc}\n")
        return output_of(PLUGIN, tmp_path, **variables)[-1], len(list(tmp_path.rglob("*.nbc")))

    assert [run(0.25), run(0.25), run(0.5)] == [("0.25", 1), ("0.25", 1), ("0.5", 2)]
    assert run(0.125, NUMBA_DISABLE_JIT="1") == ("0.125", 2)


@pytest.mark.skipif(not compiler.shortcuts, reason="this Numba is newer than the shortcuts")
def test_socmls_own_code_loads_from_the_cache_without_the_compiler(tmp_path):
    assert [output_of(COUNTER, tmp_path) for _ in range(2)] == [["0.25", "True"], ["0.25", "False"]]


@compiled
def first_of(values, out):
    out[0] = values[0]


def test_a_compiled_function_converts_no_argument_to_suit_earlier_machine_code():
    out = np.zeros(1)
    readonly = np.array([2.5])
    readonly.flags.writeable = False
    for values in ((1, 2), (1.5, 2.0), np.array([3]), readonly, np.array([4.5, 0.0, 1.0])[::2]):
        first_of(values, out)
        assert out[0] == values[0]
