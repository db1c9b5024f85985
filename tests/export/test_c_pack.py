"""A pack in C, against Python and on the emulated processor."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from socml.cell.pack import Spread, simulate_pack
from socml.errors import SocmlError
from socml.estimators.pack import Pack
from socml.export.c.pack_proof import prove_pack, replay_pack
from socml.export.c.pack_vectors import ASLEEP_S, record_pack
from socml.export.c.toolchain import WARNINGS, Build, host
from socml.export.package import export_package

HERE = Path(__file__).parent
CELLS = 6
CELL_REJECTED, INPUT_REJECTED = 0x10, 0x4


@pytest.fixture(scope="module")
def package(fitted, package_of):
    return package_of(fitted("ensemble"), series=CELLS)


@pytest.fixture(scope="module")
def build(package, tmp_path_factory):
    return Build(host(), package, "soc", tmp_path_factory.mktemp("build"))


@pytest.fixture(scope="module")
def pack(fitted):
    return Pack(fitted("ensemble").estimator, CELLS)


@pytest.fixture(scope="module")
def replay(pack, fit_data):
    """A simulated pack, with bad readings of every kind."""
    run = next(run for run in fit_data.runs if run.role == "validation")
    true = simulate_pack(pack.cell, run.samples, run.soc, CELLS, Spread(bleed_c=0.02))
    current, readings = true.current_a.copy(), np.stack(true[1:4], axis=1)
    readings[100:200, 0, 1], readings[300, 1, 2], readings[400, 2, 3] = 0.0, np.nan, np.inf
    readings[500, 0], current[600] = np.nan, np.nan
    readings[-900:-500, 0, 4] -= 0.2
    return record_pack(pack, "a simulated pack", current, readings)


def test_every_output_matches_python(build, pack, replay):
    assert prove_pack(build, "ensemble", [replay]).parity_soc < 1e-4
    rows, state, half = replay_pack(build, replay).rows, pack.start(), len(replay.current_a) // 2
    for part, asleep_s in ((slice(half), 0.0), (slice(half, None), ASLEEP_S)):
        readings = replay.readings[part].transpose(1, 0, 2)
        trace = pack.run(replay.current_a[part], *readings, pack.wake(state, asleep_s))
        state = trace.state
        assert np.mean(rows["weakest_cell"][part] == trace.weakest_cell) > 0.99
    np.testing.assert_allclose(rows["cells"][-1].T, pack.read_cells(state), rtol=2e-3, atol=1e-4)


@pytest.mark.long
def test_a_fortnight_of_cycling_in_float32(build, pack, make_run, profile):
    down = profile(3, drawn=0.7)
    day = np.r_[down, np.full(round(-down.sum() / 0.25), 0.25)]
    day = np.r_[day, -day.sum(), np.zeros(86400 - len(day) - 1)]
    run = make_run(np.tile(day, 14), 25.0, first=0.9, cell=pack.cell)
    # The last row only widens the range of SOC in which the simulation goes on.
    soc = np.r_[run.soc[:-1], 0.0]
    true = simulate_pack(pack.cell, run.samples, soc, CELLS)
    replay = record_pack(pack, "a simulated fortnight", true.current_a, np.stack(true[1:4], axis=1))
    assert len(true.soc) > 13 * 86400
    assert prove_pack(build, "ensemble", [replay]).parity_soc < 1e-3
    assert np.abs(replay.cell_soc - true.cell_soc)[-86400:].mean() < 0.01


def test_a_bad_cell_is_flagged_apart_from_a_bad_sample(build, replay):
    flags = replay_pack(build, replay).rows["flags"].astype(int)
    assert np.flatnonzero(flags & CELL_REJECTED).tolist() == [*range(100, 200), 300, 400, 500]
    assert np.flatnonzero(flags & INPUT_REJECTED).tolist() == [500, 600]


def test_a_cell_that_strays_is_named(build, replay):
    wrong = replay.cell_soc.copy()
    wrong[70:, 4] += 0.002
    with pytest.raises(SocmlError, match="from second 70, `soc_5` differs"):
        prove_pack(build, "ensemble", [replay._replace(cell_soc=wrong)])


def test_the_self_test_covers_the_pack(package, build, tmp_path):
    delta = (package / "soc_delta.c").read_text().replace("= slope;", "= 2.0f * slope;")
    (tmp_path / "soc_delta.c").write_text(delta)
    others = [path for path in build.library if path.stem != "soc_delta"]
    command = ["gcc", "-I", package, "soc_delta.c", *others, *package.glob("test/*.c"), "-lm"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert (
        "self-test FAILED" in subprocess.run("./a.out", cwd=tmp_path, capture_output=True, text=True).stdout
    )


def test_the_record_and_the_sampler(build):
    assert build.toolchain.run(build.program("checks", [HERE / "pack_checks.c"])) == "all held\n"


def test_the_example_sleeps_wakes_and_names_the_low_cell(package, build):
    said = build.toolchain.run(build.program("example", [package / "example" / "pack.c"]))
    assert said.count("no saved state") == 1 and said.count(f"the weakest is cell {CELLS}\n") == 2


def test_a_filter_without_health_serves_a_pack_under_a_prefix(fitted, origin_of, needs, tmp_path):
    needs("cmake")
    export_package(origin_of(fitted("cdkf", health=False)), "c", tmp_path, prefix="lfp", series=2)
    assert "float soc_min, soc_max;" in (tmp_path / "lfp_pack.h").read_text()
    assert json.loads((tmp_path / "manifest.json").read_text())["series"] == 2
    commands = (
        f"cmake -B build -DCMAKE_C_FLAGS='{' '.join(WARNINGS)}' && cmake --build build && build/lfp_test"
    )
    subprocess.run(commands, shell=True, cwd=tmp_path, check=True, capture_output=True)


def test_96_cells_fit_a_cortex_m4(fitted, origin_of, needs, tmp_path):
    needs("arm-none-eabi-gcc", "qemu-system-arm")
    package = export_package(origin_of(fitted("ensemble")), "c", tmp_path, verify="cortex-m4", series=96)
    one, found = package.footprint, package.pack_footprint
    assert 32 * 95 < found["state_bytes"] - one["state_bytes"] <= 72 * 95
    assert 200 < found["instructions_per_cell"] <= 530
    assert one["flash_bytes"] < found["flash_bytes"] < one["flash_bytes"] + 11_000


@pytest.mark.parametrize(
    "key, target, series, message",
    [
        ("ensemble", "c", 1, "Give 2 to 512 cells"),
        ("ensemble", "c", 10**9, "Give 2 to 512 cells"),
        ("ensemble", "onnx", 4, "--series is for C"),
        ("narx", "c", 4, "`narx` has none"),
    ],
)
def test_a_pack_that_cannot_be_exported_is_refused(fitted, origin_of, key, target, series, message, tmp_path):
    with pytest.raises(SocmlError, match=message):
        export_package(origin_of(fitted(key)), target, tmp_path / "out", series=series)
    assert not (tmp_path / "out").exists()
