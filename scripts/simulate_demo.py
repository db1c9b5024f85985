"""Simulate the demo cell, and variants of it, with PyBaMM.

    pip install pybamm
    python scripts/simulate_demo.py socml/demo
    python scripts/simulate_demo.py aged --variant aged --field 3

The cell is PyBaMM's single particle model with electrolyte and a lumped temperature, on its Chen2020
parameters (a 5 Ah NMC811 and graphite cell). No part of it is a circuit, so socml's cell model can only
approximate it, as with a real cell.
"""

import argparse
import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from drive_profiles import drive_c_rate

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

NOMINAL_AH, VOLTAGE_MIN_V, VOLTAGE_MAX_V = 5.0, 2.5, 4.2
TEMPERATURES_C = (5, 25, 45)
PROFILES = {"train": "mixed", "validation": "hills", "test": "commute"}
HEADER = "Test Time / s,Current / A,Voltage / V,Surface Temperature / degC"
NOISE_C, NOISE_V, NOISE_K = 0.0004, 0.0005, 0.05

# Chen2020 makes only the reactions depend on temperature. These round values add it to transport.
ACTIVATION_J_PER_MOL = {
    "Negative particle diffusivity [m2.s-1]": 25e3,
    "Positive particle diffusivity [m2.s-1]": 15e3,
    "Electrolyte diffusivity [m2.s-1]": 12e3,
    "Electrolyte conductivity [S.m-1]": 12e3,
}


@dataclass(frozen=True)
class Cell:
    """`size` scales the whole cell and its loads; `capacity` and `resistance` are against a new one."""

    size: float = 1.0
    capacity: float = 1.0
    resistance: float | None = None
    seed: int = 0

    @property
    def one_c_a(self) -> float:
        return NOMINAL_AH * self.size

    def random(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])


VARIANTS = {
    "demo": Cell(),
    "100ah": Cell(size=20.0),
    "sister": Cell(capacity=0.97, seed=1),
    "aged": Cell(capacity=0.9, resistance=1.3, seed=2),
}


def with_arrhenius(value: Any, energy: float) -> Callable[[Any, Any], Any]:
    def scaled(amount: Any, kelvin: Any) -> Any:
        at_25c = value(amount, kelvin) if callable(value) else value
        return at_25c * np.exp(energy / pybamm.constants.R * (1 / 298.15 - 1 / kelvin))

    return scaled


def solve(cell: Cell, temperature_c: float, steps: list[Any], soc: float, added_ohm: float = 0.0) -> Any:
    values = pybamm.ParameterValues("Chen2020")
    for name, energy in ACTIVATION_J_PER_MOL.items():
        values[name] = with_arrhenius(values[name], energy)
    values["Electrode width [m]"] *= cell.size * cell.capacity
    for name in ("Nominal cell capacity [A.h]", "Cell volume [m3]", "Cell cooling surface area [m2]"):
        values[name] *= cell.size
    values["Total heat transfer coefficient [W.m-2.K-1]"] = 70.0  # a chamber with a fan
    values["Ambient temperature [K]"] = values["Initial temperature [K]"] = temperature_c + 273.15
    values["Contact resistance [Ohm]"] = added_ohm
    options = {"thermal": "lumped", "contact resistance": "true", "heat of mixing": "false"}
    model = pybamm.lithium_ion.SPMe(options)
    simulation = pybamm.Simulation(
        model,
        parameter_values=values,
        experiment=pybamm.Experiment([tuple(steps)]),
        solver=pybamm.IDAKLUSolver(rtol=1e-4, atol=1e-5),
        var_pts=model.default_var_pts | {"x_n": 8, "x_s": 4, "x_p": 8},
    )
    return simulation.solve(initial_soc=soc)


def added_resistance_ohm(cell: Cell, temperature_c: float) -> float:
    """What brings a 10 s, 1 C pulse at half charge to `cell.resistance` times the drop of a new cell."""

    def pulse_ohm(of: Cell) -> float:
        steps = ["Rest for 10 seconds", "Discharge at 1C for 10 seconds"]
        volts = solve(of, temperature_c, steps, 0.5)["Voltage [V]"].entries
        return float(volts[0] - volts[-1]) / of.one_c_a

    if cell.resistance is None:
        return 0.0
    return max(0.0, cell.resistance * pulse_ohm(Cell(size=cell.size)) - pulse_ohm(cell))


def rest(seconds: int) -> str:
    return f"Rest for {seconds} seconds"


def full_charge(c_rate: float) -> list[str]:
    return [f"Charge at {c_rate}C until {VOLTAGE_MAX_V} V", f"Hold at {VOLTAGE_MAX_V} V until C/50"]


def drive(cell: Cell, kind: str, name: str, depth: float, start: float = 0.0) -> Any:
    """A drive from `start` to `depth`, as shares of the capacity, or to the lower voltage if sooner."""
    c_rate = drive_c_rate(kind, cell.random(name), start * cell.capacity, depth * cell.capacity)
    table = np.column_stack([np.arange(len(c_rate)), -c_rate * cell.one_c_a])
    return pybamm.step.current(table, termination=f"< {VOLTAGE_MIN_V} V")


def write_test(path: Path, cell: Cell, temperature_c: float, steps: list[Any], period_s: int) -> None:
    """Top the cell up and let it settle, unlogged as in a lab, then log `steps` through noisy sensors."""
    preparation = [*full_charge(0.2), rest(3600)]
    solution = solve(cell, temperature_c, preparation + steps, 0.9, added_resistance_ohm(cell, temperature_c))
    solved = solution.cycles[0].steps[len(preparation) :]
    if len(solved) != len(steps):
        raise SystemExit(f"{path}: the simulation stopped early ({solution.termination}).")
    start_s, rows = solved[0].t[0], []
    for step in solved:
        first, last = np.ceil(step.t[0] - start_s), np.ceil(step.t[-1] - start_s) - 1
        seconds = np.unique(np.append(np.arange(first, last, period_s), last))
        names = ("Current [A]", "Voltage [V]", "Volume-averaged cell temperature [C]")
        rows.append(np.column_stack([seconds, *(step[name](start_s + seconds) for name in names)]))
    table = np.vstack(rows) * [1, -1, 1, 1]
    noise = cell.random(f"sensors {path.name}").normal(size=(len(table), 3))
    table[:, 1:] += noise * [NOISE_C * cell.one_c_a, NOISE_V, NOISE_K]
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, table, fmt="%d,%.3f,%.4f,%.1f", header=HEADER, comments="")
    print(f"{path}: {table[-1, 0]:.0f} s, {table[:, 2].min():.2f} to {table[:, 2].max():.2f} V", flush=True)


def write_data_set(folder: Path, cell: Cell) -> None:
    manifest = ["file,role,temperature_c,start_soc"]
    for temperature_c in TEMPERATURES_C:
        slow = [rest(600), f"Discharge at C/25 until {VOLTAGE_MIN_V} V", rest(3600), *full_charge(0.04)]
        tests = {"ocv": (f"ocv_{temperature_c}C", slow, 60)}
        for role, kind in PROFILES.items():
            name = f"{kind}_{temperature_c}C"
            tests[role] = (name, [rest(10), drive(cell, kind, name, 0.97), rest(120)], 1)
        for role, (name, steps, period_s) in tests.items():
            file = f"simulated_{name}.bdf.csv"
            write_test(folder / file, cell, temperature_c, steps, period_s)
            manifest.append(f"{file},{role},{temperature_c},1")
    (folder / "runs.csv").write_text("\n".join(manifest) + "\n")
    (folder / "cell.yaml").write_text(f"type: demo {NOMINAL_AH * cell.size:g} Ah NMC\nsimulated: true\n")


def write_field_log(folder: Path, cell: Cell, number: int) -> None:
    """Two days in a vehicle, with the nights cut short: out, parked, back, parked, charged."""
    random, steps = cell.random(f"field {number}"), [rest(60)]
    for day in range(2):
        out, back = random.choice(list(PROFILES.values()), 2)
        turn, depth = random.uniform(0.25, 0.4), random.uniform(0.6, 0.85)
        steps += [drive(cell, out, f"out {number} {day}", turn), rest(1200)]
        steps += [drive(cell, back, f"back {number} {day}", depth, turn), rest(1800)]
        steps += [*full_charge(0.5), rest(900)]
    write_test(folder / f"simulated_log_{number}.bdf.csv", cell, (25, 15, 35)[(number - 1) % 3], steps, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description="Simulate the demo cell, or a variant of it, with PyBaMM.")
    parser.add_argument("folder", type=Path, help="where the files and runs.csv go")
    parser.add_argument("--variant", choices=VARIANTS, default="demo", help="the next four options adjust it")
    parser.add_argument("--size", type=float, help="times the 5 Ah cell, with the loads scaled alike")
    parser.add_argument("--capacity", type=float, help="share of a new cell's capacity")
    parser.add_argument("--resistance", type=float, help="times a new cell's 10 s pulse resistance")
    parser.add_argument("--seed", type=int, help="of the drives and the sensor noise")
    parser.add_argument("--field", type=int, default=0, metavar="N", help="also write N logs to FOLDER/field")
    parser.add_argument("--field-only", action="store_true", help="write no lab tests")
    options = parser.parse_args()
    given = {name: getattr(options, name) for name in ("size", "capacity", "resistance", "seed")}
    cell = replace(VARIANTS[options.variant], **{name: v for name, v in given.items() if v is not None})
    if not options.field_only:
        write_data_set(options.folder, cell)
    for number in range(1, options.field + 1):
        write_field_log(options.folder / "field", cell, number)


if __name__ == "__main__":
    main()
