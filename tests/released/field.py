"""The questions about life in the field: faults, sleep, health, packs and fleets.

As in probe.py, a release's answers are stored, so add a case under a new name and change none. Every input is
made from the demo's simulated drive. The inputs need not be physical: they are there to reach each branch of
an estimator.
"""

import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd

import socml

HEALTH = ("capacity_ah", "capacity_sigma_ah", "resistance_ratio")
CURRENT, VOLTAGE, TEMPERATURE, ASLEEP = range(4)
"""The columns of a case. The last holds the seconds of sleep before that row."""
CELLS = 5
SAVED_CASE, SAVE_AT_S = "everything", 1310
"""The C programs save their record here, while samples are missing and after a sleep."""


def outline(values):
    """A sample of the values, the last one, and their mean, which a passing difference also moves."""
    values = np.asarray(values, float)
    return [*values[:: max(len(values) // 15, 1)].tolist(), float(values[-1]), float(values.mean())]


def steady(seconds, current_a, voltage_v):
    """Rows whose current and voltage each go straight from a first value to a last one."""
    ramps = [np.linspace(*np.broadcast_to(ends, 2), seconds) for ends in (current_a, voltage_v)]
    return np.column_stack([*ramps, np.full(seconds, 25.0), np.zeros(seconds)])


def fault_cases(log):
    """By name, the guess of the SOC or None, its sigma, and the rows."""
    drive = pd.read_csv(log).to_numpy()[:3600, 1:]
    drive = np.column_stack([drive, np.zeros(len(drive))])

    def edited(rows, place, column, value=None, add=0.0, times=1.0):
        rows = rows.copy()
        rows[place, column] = rows[place, column] * times + add if value is None else value
        return rows

    def asleep(seconds, rows):
        return edited(rows, 0, ASLEEP, seconds)

    def missing(rows, *places):
        return edited(rows, np.r_[places], slice(ASLEEP), np.nan)

    first, whole = drive[:1200], slice(None)
    late = edited(first, slice(1, None), VOLTAGE, first[:-1, VOLTAGE])
    aged = edited(drive, whole, VOLTAGE, add=0.008 * drive[:, CURRENT])
    stuck = edited(first, slice(300, 700), VOLTAGE, first[300, VOLTAGE])
    charge = np.vstack([steady(1500, 5.0, (3.75, 4.2)), steady(600, (5.0, 0.2), 4.2), steady(200, 0.0, 4.18)])
    rest = steady(60, 0.0, 3.9)
    cases = {
        "short_gaps": missing(first, slice(200, 205), slice(400, 460), slice(1190, 1200)),
        "long_gap": missing(drive, slice(600, 2400)),
        "stuck_voltage": stuck,
        "passing_jump": edited(first, slice(500, 520), VOLTAGE, add=-0.3),
        "lasting_jump": np.vstack([drive[:600], drive[2600:]]),
        "late_voltage": late,
        "voltage_offset": edited(first, whole, VOLTAGE, add=-0.02),
        "current_bias": edited(drive, whole, CURRENT, add=0.15),
        "aged_cell": edited(aged, whole, CURRENT, times=0.85),
        "far_smaller_cell": edited(drive, whole, CURRENT, times=0.35),
        "far_larger_cell": edited(drive, whole, CURRENT, times=1.6),
        "short_sleep": np.vstack([first[:600], asleep(5.0, first[600:])]),
        "sleep_then_load": np.vstack([first[:600], asleep(28800.0, first[600:])]),
        "charged_in_sleep": np.vstack([drive[:3000], asleep(28800.0, drive[:600])]),
        "month_asleep": np.vstack([first, asleep(30 * 86400.0, rest)]),
        "everything": np.vstack(
            [stuck, asleep(600.0, missing(aged[1200:2400], slice(100, 130))), charge[600:], drive[:300]]
        ),
    }
    return {name: (1.0, 0.02, rows) for name, rows in cases.items()} | {
        "first_sample_glitch": (None, 0.3, edited(drive[1500:2100], 0, VOLTAGE, add=-0.25)),
        "stale_guess": (0.4, 0.005, first),
        "charge": (None, 0.3, np.vstack([charge, drive[:300]])),
        "gentle_charge": (0.5, 0.1, steady(1800, 0.25, (3.76, 3.79))),
        "start_above_full": (None, 0.3, steady(60, 0.0, (4.23, 4.21))),
        "past_empty": (0.1, 0.05, np.vstack([steady(900, -5.0, (3.3, 2.5)), steady(200, 0.0, (2.7, 3.0))])),
        "missing_at_first": (0.9, 0.05, asleep(100.0, missing(first[:200], slice(20)))),
    }


def fault_answers(model, log):
    """The outputs through each case, and the health and the state at its end."""
    estimator, numbers = model.estimator, {}
    run = estimator.health if estimator.tracks_health else estimator.run
    for name, (soc, sigma, rows) in fault_cases(log).items():
        state, traces = estimator.start(soc, sigma), []
        for part in filter(len, np.split(rows, np.flatnonzero(rows[:, ASLEEP]))):
            traces.append(run(part[:, :ASLEEP], estimator.wake(state, part[0, ASLEEP])))
            state = traces[-1].state
        for output in ("soc", "soc_sigma", *HEALTH * estimator.tracks_health):
            numbers[f"{name}.{output}"] = outline(np.concatenate([getattr(t, output) for t in traces]))
        if estimator.tracks_health:
            numbers[f"{name}.health"] = [getattr(estimator.read_health(state), output) for output in HEALTH]
        if name == SAVED_CASE:
            numbers[f"{name}.state"] = state.tolist()
            numbers["forecast.soc"] = outline(socml.forecast(model, state, [-5.0] * 600).soc)
    return numbers


def cell_readings(rows):
    """Each cell's voltages, temperatures and balancing currents. The fourth is weak; some readings fail."""
    seconds, current_a = np.arange(len(rows))[:, None], rows[:, [CURRENT]]
    voltages = rows[:, [VOLTAGE]] + [0.0, 0.012, -0.006, -0.01, 0.004]
    voltages += current_a * [0.0, -0.001, 0.001, 0.003, 0.0] - seconds * [0.0, 0.0, 0.0, 1e-5, -2e-6]
    voltages[200:260, 2], voltages[800, 0] = np.nan, voltages[800, 0] - 0.2
    voltages[1500:1900, 4] -= 0.15
    temperatures = rows[:, [TEMPERATURE]] + [0.0, 1.0, 2.0, 4.0, -1.0]
    temperatures[100:120, 1] = np.nan
    balancing = np.where((seconds > 400) & (seconds < 1000), [0.0, -0.1, 0.0, 0.0, -0.05], 0.0)
    return voltages, temperatures, balancing


def pack_log(log):
    """A drive with a gap under load, then a night parked and a charge."""
    drive = pd.read_csv(log).to_numpy()[:2000, 1:]
    parked_v = drive[-1, VOLTAGE] - 0.02 * drive[-1, CURRENT]
    after = [steady(120, 0.0, parked_v), steady(600, 2.5, (parked_v + 0.06, parked_v + 0.13))]
    rows = np.vstack([drive, np.vstack(after)[:, :ASLEEP]])
    time_s = np.arange(len(rows), dtype=float)
    time_s[2060:] += 28800.0
    columns = {"time_s": time_s, "current_a": rows[:, CURRENT]}
    names = ("Cell {} Voltage / V", "Cell {} Temperature / degC", "Cell {} Balancing Current / A")
    for name, readings in zip(names, cell_readings(rows), strict=True):
        columns |= {name.format(n): own for n, own in enumerate(readings.T, 1)}
    return pd.DataFrame(columns).drop(index=range(1100, 1400))


def pack_answers(model, log):
    """The estimates from each cell's voltage, from the lowest and the highest, and from the pack's."""
    each = pack_log(log)
    voltages, shared = each.filter(like="Voltage"), each[["time_s", "current_a"]].assign(temperature_c=25.0)
    extremes = shared.assign(min_cell_volt=voltages.min(axis=1), max_cell_volt=voltages.max(axis=1))
    mean = shared.assign(current_a=2.0 * each["current_a"], voltage_v=CELLS * voltages.mean(axis=1))
    tables = {
        "each": socml.estimate(model, each, per_cell=True),
        "extremes": socml.estimate(model, extremes, initial_soc=0.9),
        "mean": socml.estimate(model, mean, series=CELLS, parallel=2),
    }
    numbers = {
        f"{name}.{column}": outline(table[column]) for name, table in tables.items() for column in table
    }
    cells = pd.DataFrame(tables["each"].attrs["cells"]).select_dtypes("number")
    return numbers | {f"cells.{column}": cells[column].tolist() for column in cells}


def _run(program, words, rows):
    text = pd.DataFrame(rows).to_csv(sep=" ", header=False, index=False, na_rep="nan", float_format="%.9g")
    printed = subprocess.check_output([program, *map(str, words)], input=text, text=True)
    return np.loadtxt(printed.splitlines())


def _across_a_save(program, rows, saved, restored):
    """The first part writes the record `saved`, and the second goes on from `restored`."""
    return {
        "save": _run(program, ["save", saved], rows[:SAVE_AT_S]),
        "restore": _run(program, ["restore", restored], rows[SAVE_AT_S:]),
    }


def _outlines(tables):
    return {
        f"{name}.{n}": outline(column) for name, table in tables.items() for n, column in enumerate(table.T)
    }


def firmware_answers(program, log, saved, restored):
    """Each column that faults.c prints, for each case."""
    cases = fault_cases(log)
    tables = {
        name: _run(program, ["nan" if soc is None else soc, sigma], rows)
        for name, (soc, sigma, rows) in cases.items()
    }
    return _outlines(tables | _across_a_save(program, cases[SAVED_CASE][2], saved, restored))


def pack_firmware_answers(program, log, saved, restored):
    """Each column that pack.c prints."""
    rows = fault_cases(log)[SAVED_CASE][2]
    rows = np.column_stack([rows[:, [ASLEEP, CURRENT]], *cell_readings(rows)])
    return _outlines(_across_a_save(program, rows, saved, restored))


def fmu_variables(path):
    """What a simulation tool binds to: all that the description says of each variable, but for its prose."""
    with zipfile.ZipFile(path) as unit:
        description = ElementTree.fromstring(unit.read("modelDescription.xml"))
    return {
        entry.get("name"): {key: value for key, value in entry.items() if key != "description"}
        | {"type": entry[0].tag, **entry[0].attrib}
        for entry in description.iter("ScalarVariable")
    }


def fleet_summaries(model_folder, log, scratch):
    """The summary of each command, for a fleet of a cell, a pack and a file that is no log."""
    fleet = scratch / "fleet"
    (fleet / "van").mkdir(parents=True)
    pd.read_csv(log)[:1500].to_csv(fleet / "van/day1.csv", index=False)
    pack_log(log).to_csv(fleet / "bus.csv", index=False)
    (fleet / "broken.csv").write_text("no,log\n")
    summaries = {}
    for name in ("estimate", "monitor"):
        command = [sys.executable, "-m", "socml", name, model_folder, "fleet", "-o", name, "--workers", "1"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        assert done.returncode == 2, done.stderr
        table = pd.read_csv(scratch / name / "summary.csv")
        summaries[name] = {
            "columns": list(table),
            "files": sorted(p.relative_to(scratch).as_posix() for p in (scratch / name).rglob("*.*")),
            "status": dict(zip(table.iloc[:, 0], table["status"], strict=True)),
        }
    return summaries
