"""The FMU, as FMPy sees it: another's reading of the standard, with the standard's own headers."""

import ctypes
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu

from socml.errors import SocmlError
from socml.estimators.base import Health
from socml.export.c.toolchain import WARNINGS
from socml.export.fmu.binary import binary_path
from socml.export.package import export_package

INPUTS = ("current_a", "voltage_v", "temperature_c")
OUTPUTS = ("soc", "soc_sigma")
NOT_CONVERGED, REJECTED = 1, 4


@pytest.fixture(scope="module")
def model(fitted):
    return fitted("ensemble")


@pytest.fixture(scope="module")
def fmu(model, origin_of, needs, tmp_path_factory):
    needs("gcc")
    return (
        export_package(origin_of(model), "fmu", tmp_path_factory.mktemp("fmu"), prefix="lfp").folder
        / "lfp.fmu"
    )


@pytest.fixture(scope="module")
def samples(fit_data):
    return fit_data.select("validation")[0].samples.astype(np.float32).astype(np.float64)


class Cell:
    """An instance whose variables go by name."""

    def __init__(self, folder, guid=None):
        description = fmpy.read_model_description(folder)
        self.references = {v.name: v.valueReference for v in description.modelVariables}
        identifier = description.coSimulation.modelIdentifier
        self.unit = FMU2Slave(
            guid=guid or description.guid, unzipDirectory=folder, modelIdentifier=identifier
        )
        self.instantiate()
        self.time_s = 0.0

    def __getattr__(self, name):
        return getattr(self.unit, name)

    def set(self, **values):
        self.setReal([self.references[name] for name in values], list(values.values()))

    def get(self, *names):
        return self.getReal([self.references[name] for name in names or OUTPUTS])

    def flags(self):
        return self.getInteger([self.references["flags"]])[0]

    def begin(self, **parameters):
        self.setupExperiment()
        self.set(**parameters)
        self.enterInitializationMode()
        self.exitInitializationMode()
        return self

    def run(self, samples, step_s=1.0):
        outputs = []
        for sample in samples:
            self.set(**dict(zip(INPUTS, sample, strict=True)))
            self.doStep(self.time_s, step_s)
            self.time_s += step_s
            outputs.append(self.get())
        return np.array(outputs)


@pytest.fixture(scope="module")
def unpacked(fmu, tmp_path_factory):
    return fmpy.extract(fmu, tmp_path_factory.mktemp("unit"))


@pytest.fixture
def new_cell(unpacked):
    cells = []

    def make(folder=unpacked):
        cells.append(Cell(str(folder)))
        return cells[-1]

    yield make
    for cell in cells:
        cell.freeInstance()


def test_it_is_valid_and_replays_a_whole_run_with_its_health(fmu, model, samples):
    assert validate_fmu(str(fmu)) == []
    signals = np.rec.fromarrays([np.arange(len(samples), dtype=float), *samples.T], names=["time", *INPUTS])
    guess = {"initial_soc": 0.5, "initial_sigma": 0.25}
    found = fmpy.simulate_fmu(
        fmu, input=signals, stop_time=len(samples), output_interval=1, start_values=guess
    )
    expected = model.estimator.health(samples, model.estimator.start(0.5, 0.25))
    assert (found["soc"][0], found["soc_sigma"][0], found["flags"][0]) == (0.5, 0.25, NOT_CONVERGED)
    for name in (*OUTPUTS, *Health._fields):
        assert found[name][1:] == pytest.approx(getattr(expected, name), abs=1e-3)


def test_its_gauge_is_that_of_the_table(new_cell, model, samples):
    cell, rows = new_cell().begin(), np.vstack([samples[:1500], np.tile([2.5, 4.05, 25.0], (200, 1))])
    expected = model.estimator.gauge.follow(rows, model.estimator.start())
    for start, stop in ((0, 1500), (1500, 1700)):
        cell.run(rows[start:stop])
        last = [np.nan_to_num(column[stop - 1], nan=-1.0) for column in expected.values()]
        assert cell.get(*expected) == pytest.approx(last, rel=0.01)
    assert cell.get("time_to_empty_s") == [-1.0] and cell.get("discharge_limit_a")[0] > 0.0


def test_the_description_gives_the_binarys_start_values(unpacked, new_cell):
    variables = [
        v for v in fmpy.read_model_description(unpacked).modelVariables if v.type == "Real" and v.start
    ]
    assert [v.name for v in variables if v.causality == "input"] == list(INPUTS)
    cell = new_cell().begin()
    assert cell.get(*(v.name for v in variables)) == [float(v.start) for v in variables]
    cell.doStep(0.0, 1.0)
    assert cell.flags() == NOT_CONVERGED + REJECTED, "inputs left unconnected give no estimate"


@pytest.mark.parametrize("parts", [3, 10, 1000])
def test_short_steps_are_averaged_over_each_second(new_cell, samples, parts):
    part = samples[600 : 600 + 3000 // parts]
    ripple = np.linspace(-1.0, 1.0, parts)[:, None] * [2.0, 0.05, 1.0]
    fast = new_cell().begin().run((part[:, None] + ripple).reshape(-1, 3), 1 / parts)
    expected = new_cell().begin().run(part)
    assert fast[parts - 1 :: parts] == pytest.approx(expected, abs=1e-6)
    assert fast[2 * parts - 2] == pytest.approx(expected[0], abs=1e-6), "held until the second ends"


def test_uneven_and_long_steps_lose_no_charge(new_cell, samples, capfd):
    tenths = np.random.default_rng(0).integers(0, 35, 200)
    cell = new_cell().begin()
    for sample, length in zip(samples[600:], tenths, strict=False):
        cell.run([sample], length / 10)
    held = samples[600:800].repeat(tenths, axis=0)
    means = held[: len(held) // 10 * 10].reshape(-1, 10, 3).mean(axis=1)
    assert cell.get() == pytest.approx(new_cell().begin().run(means)[-1], abs=1e-6)
    assert capfd.readouterr().out.count("held for more than a second") == 1


def test_a_bad_reading_is_left_out_of_its_second(new_cell, samples):
    cell, clean = new_cell().begin(), new_cell().begin()
    cell.run([samples[0], [np.nan, 3.7, 25.0], [1e300, 3.7, 25.0], samples[0]], 0.25)
    assert cell.get() == list(clean.run(samples[:1])[0]) and not cell.flags() & REJECTED
    cell.run([[0.0, -np.inf, 25.0]])
    assert cell.get("soc") == clean.get("soc") and cell.flags() & REJECTED


def test_it_sleeps_as_python_does(new_cell, model, samples):
    cell, estimator = new_cell().begin(), model.estimator
    cell.run(samples[:500])
    cell.setBoolean([cell.references["asleep"]], [True])
    cell.run(samples[500:504], 21_600.0)
    cell.setBoolean([cell.references["asleep"]], [False])
    state = estimator.run(samples[:500]).state
    woken, unaware = (
        estimator.run(samples[3000:3050], s).soc for s in (estimator.wake(state, 86_400.0), state)
    )
    assert np.abs(woken - unaware).max() > 0.01
    assert cell.run(samples[3000:3050])[:, 0] == pytest.approx(woken, abs=1e-3)


def test_instances_are_apart_and_a_state_goes_back_or_to_another(new_cell, samples):
    one, other = new_cell().begin(), new_cell().begin(initial_soc=0.2)
    first = one.run(samples[:101], 0.5)
    other.run(samples[2000:2100])
    state = one.getFMUstate()
    stored, expected = one.serializeFMUstate(state), one.run(samples[101:200], 0.5)
    one.setFMUstate(state)
    other.setFMUstate(other.deSerializeFMUstate(stored))
    for cell in (one, other):
        assert np.array_equal(cell.run(samples[101:200], 0.5), expected)
    one.freeFMUstate(state)
    for damaged in (stored[:-1], b"x" + stored[1:], stored[:200] + bytes([stored[200] ^ 1]) + stored[201:]):
        with pytest.raises(FMICallException):
            other.deSerializeFMUstate(damaged)
    other.reset()
    assert np.array_equal(other.begin().run(samples[:101], 0.5), first)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda cell: cell.set(initial_soc=80.0), "fraction from 0 to 1"),
        (lambda cell: cell.set(initial_soc=np.nan), "fraction from 0 to 1"),
        (lambda cell: cell.set(initial_sigma=0.0), "above 0"),
        (lambda cell: cell.set(soc=0.5), "Only an input"),
        (lambda cell: cell.begin().set(initial_soc=0.5), "before the first step"),
        (lambda cell: cell.doStep(0.0, 1.0), "after fmi2ExitInitializationMode"),
        (lambda cell: cell.begin().doStep(0.0, -1.0), "communication step"),
        (lambda cell: cell.begin().doStep(0.0, np.inf), "communication step"),
        (lambda cell: cell.getReal([99]), "value reference"),
    ],
)
def test_misuse_is_an_error_with_its_cause(new_cell, misuse, message, capfd):
    with pytest.raises(FMICallException):
        misuse(new_cell())
    assert message in capfd.readouterr().out


def test_a_binary_of_another_model_is_refused_and_shows_only_fmi(unpacked):
    with pytest.raises(Exception, match="Failed to instantiate"):
        Cell(unpacked, guid="{0}")
    [binary] = Path(unpacked).glob("binaries/*/*")
    assert not hasattr(ctypes.CDLL(str(binary)), "lfp_step")


@pytest.mark.parametrize("compiler", [("gcc", "-std=c99"), ("clang++", "-xc++")])
def test_the_functions_match_the_standards_headers(unpacked, needs, compiler):
    needs(compiler[0])
    headers, sources = Path(fmpy.__file__).parent / "c-code", Path(unpacked, "sources")
    files = [sources / "lfp_fmi.c", sources / "lfp_unit.c"]
    done = subprocess.run(
        [*compiler, *WARNINGS, "-H", "-fsyntax-only", "-I", headers, *files], capture_output=True
    )
    assert done.returncode == 0 and b"fmi2FunctionTypes.h" in done.stderr, done.stderr.decode()


def test_without_a_compiler_it_has_sources_that_build_by_its_readme(
    fitted, origin_of, samples, new_cell, needs, monkeypatch, tmp_path
):
    needs("cmake", "gcc")
    origin = origin_of(fitted("fnn"))
    cell = replace(origin.model.cell, type='a<b> & "c" \x01 {{ 1 }} ]]> é')
    with monkeypatch.context() as patch:
        patch.setenv("CC", "no-such-compiler")
        package = export_package(
            replace(origin, model=replace(origin.model, cell=cell)), "fmu", tmp_path / "a b"
        )
    folder = package.folder
    assert not package.parity_soc and (folder / "UNVERIFIED.txt").is_file()
    assert fmpy.supported_platforms(folder / "soc.fmu") == ["c-code"]
    commands = (folder / "README.md").read_text("utf-8").split("```sh\n")[1].split("```")[0]
    subprocess.run(["sh", "-ec", commands], cwd=folder, check=True, capture_output=True)

    built = folder / "build" / "soc.fmu"
    description = fmpy.read_model_description(built)
    assert validate_fmu(str(built)) == [] and 'a<b> & "c"   {{ 1 }} ]]> é' in description.description
    assert b"<b>" not in zipfile.ZipFile(built).read("documentation/index.html")
    assert not {v.name for v in description.modelVariables} & set(Health._fields)
    found = new_cell(fmpy.extract(built, tmp_path / "unit")).begin().run(samples[:300])
    assert found[:, 0] == pytest.approx(origin.model.estimator.run(samples[:300]).soc, abs=1e-4)


def test_options_of_other_targets_are_refused(model, origin_of, tmp_path):
    with pytest.raises(SocmlError, match="--verify is for C"):
        export_package(origin_of(model), "fmu", tmp_path, verify="cortex-m4")
    with pytest.raises(SocmlError, match="--prefix is for C and the FMU"):
        export_package(origin_of(model), "numpy", tmp_path, prefix="lfp")


@pytest.mark.parametrize(
    ("system", "machine", "python", "path"),
    [
        ("linux", "x86_64", "linux-x86_64", "linux64/soc.so"),
        ("linux", "aarch64", "linux-aarch64", "aarch64-linux/soc.so"),
        ("darwin", "arm64", "macosx-11.0-universal2", "aarch64-darwin/soc.dylib"),
        ("darwin", "x86_64", "macosx-11.0-universal2", "darwin64/soc.dylib"),
        ("win32", "ARM64", "win-arm64", "aarch64-windows/soc.dll"),
        ("win32", "ARM64", "win-amd64", "win64/soc.dll"),
    ],
)
def test_only_x86_has_the_short_folders(system, machine, python, path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", system)
        patch.setattr("platform.machine", lambda: machine)
        patch.setattr("sysconfig.get_platform", lambda: python)
        found = binary_path("soc")
    assert found == f"binaries/{path}"


@pytest.mark.parametrize(
    ("target", "system", "folder"),
    [
        ("aarch64-linux-gnu", "Linux", "aarch64-linux"),
        ("armv7-linux-gnueabihf", "Linux", "aarch32-linux"),
        ("x86_64-w64-mingw32", "Windows", "win64"),
    ],
)
def test_cmake_names_the_folder_by_the_compilers_target(target, system, folder, unpacked, needs, tmp_path):
    needs("cmake", "clang")
    options = {
        "C_COMPILER": "clang",
        "C_COMPILER_TARGET": target,
        "RC_COMPILER": "clang",
        "SYSTEM_NAME": system,
        "TRY_COMPILE_TARGET_TYPE": "STATIC_LIBRARY",
    }
    command = ["cmake", "-S", Path(unpacked, "sources"), *(f"-DCMAKE_{k}={v}" for k, v in options.items())]
    said = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert f"binaries/{folder}\n" in said
