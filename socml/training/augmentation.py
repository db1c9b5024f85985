"""Material beyond the measured runs: simulated use, and starts and faults that are drawn from ranges."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from socml.cell.model import FAST_ERROR, SLOW_ERROR, CellModel
from socml.cell.simulate import simulate_voltage, table_rows
from socml.data.dataset.runs import Dataset, Run, counted_soc
from socml.evaluation.scenarios import KNOWN_SIGMA, OFFSET_SIGMA, Case, Faults, make_case
from socml.kernel import Array
from socml.params.stages import FaultSettings
from socml.training.lowpass import low_pass

LONGEST_S, SHORTEST_S = 12000, 600
TAPER_S, CUT_OFF_C = 500.0, 0.02
SLOW_C, SLOW_S = (0.02, 0.3), 24000
SLOW_SHARE = 0.125
"""The share of a net's training pieces that come from slow tests, where there are any."""
RANGES = {
    "current_bias": ("bias_c",),
    "sensor_noise": ("gain", "noise_c", "noise_v"),
    "aged_cell": ("capacity_loss", "drop_v"),
    "voltage_offset": ("offset_v",),
    "temperature_offset": ("offset_c",),
    "late_voltage": ("late_s",),
    "stale_guess": ("stale_by",),
    "glitch": ("glitch",),
    "dropout": ("dropout_s",),
}
"""The settings behind each kind of fault."""
LASTING = tuple(RANGES)[:6]
"""The faults of a cell or a sensor, as against those of a moment."""


def simulated_runs(cell: CellModel, data: Dataset, temperature_c: float, count: int, seed: int) -> list[Run]:
    """Use of the cell model, with its usual errors: in turn a drive, a cycle, and slow loads."""
    return [
        slow_run(cell, data, temperature_c, [seed, n])
        if n % 3 == 2
        else simulated_run(cell, data, temperature_c, cycles=n % 3, seed=[seed, n])
        for n in range(count)
    ]


def slow_run(cell: CellModel, data: Dataset, temperature_c: float, seed: list[int]) -> Run:
    """Steady charges, discharges and rests of up to some hours each, as in a home battery."""
    random = np.random.default_rng(seed)
    first = soc = float(np.clip(random.uniform(-0.3, 1.3), 0.0, 1.0))
    phases: list[Array] = []
    while sum(map(len, phases)) < SLOW_S:
        # Some loads run to empty or full, so that a net learns to leave those again.
        change = np.clip(random.uniform(-0.3, 1.3), 0.0, 1.0) - soc
        rate_c = np.copysign(np.exp(random.uniform(*np.log(SLOW_C))), change)
        phase = np.full(min(int(3600 * change / rate_c), SLOW_S // 2), rate_c)
        phases += [phase, np.zeros(random.integers(1800))]
        soc += counted_soc(phase, 1.0, cell.coulombic_efficiency).sum()
    return _simulate(cell, data, temperature_c, np.concatenate(phases)[:SLOW_S], first, random, seed[-1])


def simulated_run(cell: CellModel, data: Dataset, temperature_c: float, cycles: int, seed: list[int]) -> Run:
    """A random drive, as hard as the training runs. Each cycle adds a charge and a discharge, with rests.

    Every other discharge of a cycle is gentle, and a charge may stop short of full.
    """
    random, measured = np.random.default_rng(seed), data.select("train", temperature_c)
    rates_c = np.concatenate([run.samples[:, 0] for run in measured]) / cell.capacity_ah
    lowest, efficiency = min(run.soc.min() for run in measured), cell.coulombic_efficiency
    first = 1.0 if random.random() < 0.5 else random.uniform(0.5 * (1 + lowest), 1.0)
    soc, phases = first, []
    for cycle in range(cycles + 1):
        if cycle:
            charge = _charge(random, soc, efficiency)
            phases += [np.zeros(random.integers(300, 1800)), charge, np.zeros(random.integers(300, 1800))]
            soc += counted_soc(charge, 1.0, efficiency).sum()
        rate_c = _random_profile(random, rates_c)
        if cycle % 2:
            rate_c *= random.uniform(0.1, 0.3) / -rate_c.mean()
        # A charging pulse has no room in a cell that is still full.
        rate_c[(soc + np.cumsum(rate_c) / 3600 > 0.99) & (rate_c > 0)] = 0.0
        path = soc + np.cumsum(counted_soc(rate_c, 1.0, efficiency))
        deepest = random.uniform(lowest, 0.5 * (lowest + soc)) if cycles else lowest
        length = max(int(np.argmax(np.r_[path, -np.inf] < deepest)), 2)
        phases.append(rate_c[:length])
        soc = path[length - 1]

    return _simulate(cell, data, temperature_c, np.concatenate(phases), first, random, seed[-1])


def _simulate(
    cell: CellModel,
    data: Dataset,
    temperature_c: float,
    rate_c: Array,
    first_soc: float,
    random: np.random.Generator,
    number: int,
) -> Run:
    path = first_soc + np.cumsum(counted_soc(rate_c, 1.0, cell.coulombic_efficiency))
    measured = data.select("train", temperature_c)
    measured_c = np.mean([np.median(run.samples[:, 2]) for run in measured])
    samples = np.column_stack(np.broadcast_arrays(rate_c * cell.capacity_ah, 0.0, measured_c))
    samples[:, 1] = simulate_voltage(cell, samples, path) + model_error(random, cell, samples, path)
    samples[:, 1] = samples[:, 1].clip(0.9 * data.cell.voltage_min_v, 1.02 * data.cell.voltage_max_v)
    return Run(f"simulated {number} at {temperature_c:g} °C", "train", temperature_c, samples, path)


def _charge(random: np.random.Generator, soc: float, efficiency: float) -> Array:
    """A constant current that tapers as the cell fills."""
    rate_c, stop = random.uniform(0.3, 1.0), min(random.uniform(0.5 * (1 + soc), 1.3), 1.0)
    taper = rate_c * np.exp(np.arange(0.0, np.log(CUT_OFF_C / rate_c), -1.0 / TAPER_S))
    room_s = 3600 * (1.0 - soc) / efficiency
    charge = np.r_[np.full(max(int((room_s - taper.sum()) / rate_c), 0), rate_c), taper]
    return charge[np.cumsum(charge) <= 3600 * (stop - soc) / efficiency]


def model_error(random: np.random.Generator, cell: CellModel, samples: Array, soc: Array) -> Array:
    """A random voltage error of the size and persistence that the cell model shows on real runs."""
    rows = table_rows(cell, samples, soc)
    return rows[:, SLOW_ERROR] * _wander(random, len(soc), 400) + rows[:, FAST_ERROR] * _wander(
        random, len(soc), 8
    )


def _wander(random: np.random.Generator, length: int, time_s: float) -> Array:
    kept = np.exp(-1 / time_s)
    return low_pass(random.normal(size=length), np.sqrt(1 - kept**2), kept, random.normal() / kept)


def _random_profile(random: np.random.Generator, rates_c: Array) -> Array:
    """Steps of random height and length with stops among them, smoothed, inside the measured range."""
    discharging = rates_c[rates_c < -0.02] if (rates_c < -0.02).any() else np.array([-0.5])
    mean_c = min(random.uniform(0.4, 1.1) * discharging.mean(), -0.3)
    lengths = random.geometric(1 / random.uniform(3, 25), LONGEST_S)
    levels = mean_c * (2.0 * random.exponential(size=LONGEST_S) - 0.7) * (random.random(LONGEST_S) > 0.2)
    profile = np.repeat(levels, lengths)[:LONGEST_S].clip(min(rates_c.min(), mean_c), max(rates_c.max(), 0.0))
    kept = random.uniform(0.0, 0.7)
    return np.r_[np.zeros(5), low_pass(profile, 1 - kept, kept)[:-5]]


def fault_kinds(ranges: FaultSettings) -> list[str]:
    return [kind for kind, names in RANGES.items() if any(getattr(ranges, name) for name in names)]


def faulty_case(
    start: str,
    kinds: Collection[str],
    run: Run,
    capacity_ah: float,
    ranges: FaultSettings,
    random: np.random.Generator,
) -> Case:
    """The run from a `known_start`, an `offset_start` or a `blind_start`, with faults of random sizes."""

    def size(kind: str, most: float, other_way: float = 1.0) -> float:
        drawn = most * random.uniform(0.1, 1.0) * (kind in kinds)
        return float(-other_way * drawn if random.random() < other_way / (1 + other_way) else drawn)

    noise_c, noise_v = (abs(size("sensor_noise", most)) for most in (ranges.noise_c, ranges.noise_v))
    faults = Faults(
        capacity=1.0 - size("aged_cell", ranges.capacity_loss, 0.2),
        drop_v=size("aged_cell", ranges.drop_v, 0.2),
        gain=size("sensor_noise", ranges.gain),
        bias_c=size("current_bias", ranges.bias_c),
        offset_v=size("voltage_offset", ranges.offset_v),
        offset_c=size("temperature_offset", ranges.offset_c),
        late_s=size("late_voltage", ranges.late_s, 0.2),
        noise_c=(noise_c, noise_c),
        noise_v=(noise_v, noise_v),
        glitch=size("glitch", ranges.glitch),
        dropout=(random.uniform(0.1, 0.7), int(min(abs(size("dropout", ranges.dropout_s)), len(run) / 4))),
    )
    guess, sigma = {
        "known_start": (run.soc[0] + 0.3 * KNOWN_SIGMA * random.normal(), KNOWN_SIGMA),
        "offset_start": (random.uniform(0.2, 0.8), OFFSET_SIGMA),
        "blind_start": (None, OFFSET_SIGMA),
    }[start]
    if "stale_guess" in kinds:
        guess, sigma = run.soc[0] + size("stale_guess", ranges.stale_by), random.uniform(0.005, 0.03)
    # The name seeds the sensors' noise.
    named = replace(run, name=f"{run.name} {random.integers(2**31)}")
    return replace(make_case(start, named, capacity_ah, faults, guess, sigma), run=run.name)


def training_cases(
    runs: Sequence[Run],
    capacity_ah: float,
    ranges: FaultSettings,
    count: int,
    seed: int,
    longest_s: int = LONGEST_S,
) -> list[Case]:
    """Pieces of the runs, started well, wrongly or blind, with faults alone and together.

    Every run gives a piece. Where that makes more than `count`, the pieces are shorter. None has a dropout,
    since a net never sees a rejected sample.
    """
    random = np.random.default_rng(seed)
    kinds = [kind for kind in fault_kinds(ranges) if kind != "dropout"]
    if len(runs) > count > 0:
        longest_s, count = max(longest_s * count // len(runs), 3 * SHORTEST_S), len(runs)
    cases = []
    for n in range(count):
        run = runs[n % len(runs)]
        start = str(random.choice(["known_start", "offset_start", "blind_start"], p=[0.4, 0.2, 0.4]))
        anywhere = start == "blind_start" or random.random() < max(1 - longest_s / len(run), 0.2)
        first = int(random.integers(max(len(run) - SHORTEST_S, 1))) if anywhere else 0
        drawn = [kind for kind in kinds if random.random() < ranges.share]
        cases.append(
            faulty_case(start, drawn, run.cut(first, first + longest_s), capacity_ah, ranges, random)
        )
    return cases
