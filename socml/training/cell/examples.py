"""What the cell model's nets learn from: rows of the runs, and made-up rows where no run has been.

A net answers anything, however unlike its examples. So the made-up rows teach it to leave the table's voltage
alone there, and to expect a large error (noise contrastive priors; Hafner 2019).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from socml.cell.evidence import history
from socml.cell.misfit import ocv_slope, split_error
from socml.cell.model import FAST_ERROR, HYSTERESIS, OHMIC, REGRESSORS, SLOW_ERROR, CellModel
from socml.cell.nets import CHARGED_SHARE, CURRENTS
from socml.cell.simulate import net_inputs, rows_at, simulate_regressors
from socml.data.dataset.runs import Run
from socml.kernel import Array
from socml.training.nets.examples import Examples

ROWS, MADE_UP_ROWS = 24_000, 8000
REST_C = 0.1
"""A second of rest is drawn as often as one that moves this current: it shows one SOC over and over."""


class Points(NamedTuple):
    """Moments in the use of a cell."""

    soc: Array
    temperatures_c: Array
    regressors: Array
    inputs: Array
    weights: Array

    def take(self, rows: np.ndarray) -> "Points":
        return Points(*(array[rows] for array in self))


class Measured(NamedTuple):
    """Whole runs one after another, and the rows that were drawn from them."""

    points: Points
    voltage_v: Array
    ends: np.ndarray
    drawn: np.ndarray


def measured(cell: CellModel, groups: Sequence[tuple[Sequence[Run], float]], seed: int) -> Measured:
    """Each group of runs gets its share of the rows, which are drawn by the charge that they move, and more
    often where the table's SOCs lie close."""
    parts, dense = [], np.gradient(cell.socs) ** -0.7
    for runs, share in groups:
        moved = [
            (np.abs(run.samples[:, 0]) / cell.capacity_ah + REST_C) * np.interp(run.soc, cell.socs, dense)
            for run in runs
        ]
        total = sum(map(np.sum, moved))
        for run, weights in zip(runs, moved, strict=True):
            shares = share * weights / total
            parts.append((run.soc, run.samples[:, 2], *history(cell, run), shares))
    points = Points(*map(np.concatenate, zip(*parts, strict=True)))
    evenly = (np.arange(ROWS) + np.random.default_rng(seed).random(ROWS)) / ROWS
    drawn = np.searchsorted(np.cumsum(points.weights), evenly * points.weights.sum()).clip(
        0, len(points.soc) - 1
    )
    runs = [run for group, _ in groups for run in group]
    voltage_v = np.concatenate([run.samples[:, 1] for run in runs])
    return Measured(points, voltage_v, np.cumsum([len(run) for run in runs]), drawn)


def residual(cell: CellModel, points: Points, voltage_v: Array) -> Array:
    rows = rows_at(cell, points.soc, points.temperatures_c, points.inputs)
    return voltage_v - np.einsum("kn,kn->k", rows[:, :REGRESSORS], points.regressors)


STEPS, SLOWEST_C, FASTEST_C, LONGEST_S, BEYOND_C = 600, 0.01, 3.0, 4000, 25.0
SOC_SCALE = 4.0
NEAR = 0.35
"""The distance in the nets' inputs at which a moment is half new. It is 7 K, 9 points of SOC, or about 0.2
C."""


def made_up(cell: CellModel, seen: Points, seed: int) -> Points:
    """Moments of any use, up to twice as hard as the runs. Each weighs by how far it is from all of
    theirs."""
    random = np.random.default_rng(seed)
    fastest_c = max(FASTEST_C, 2.0 * np.abs(seen.regressors[:, OHMIC]).max())
    levels = np.exp(random.uniform(np.log(SLOWEST_C), np.log(fastest_c), STEPS))
    levels = np.where(random.random(STEPS) < 0.5, levels, random.uniform(0.0, 0.5 * fastest_c, STEPS))
    levels *= random.choice([-1.0, 0.0, 1.0], STEPS, p=[0.35, 0.3, 0.35])
    lengths = np.exp(random.uniform(np.log(5.0), np.log(LONGEST_S), STEPS)).astype(int)
    lengths = np.where((levels == 0.0) & (random.random(STEPS) < 0.6), LONGEST_S, lengths)
    # No cell gives more than its capacity in one step.
    lengths = np.minimum(lengths, 3600 / np.maximum(np.abs(levels), 0.1)).astype(int)
    samples = np.zeros((lengths.sum(), 3))
    samples[:, 0] = np.repeat(levels, lengths) * cell.capacity_ah
    step = random.integers(STEPS, size=MADE_UP_ROWS)
    rows = np.cumsum(lengths)[step] - 1 - random.integers(lengths[step])
    beyond_c = random.choice([0.0, BEYOND_C], MADE_UP_ROWS, p=[0.7, 0.3])
    samples[rows, 2] = random.uniform(cell.temperatures_c[0] - beyond_c, cell.temperatures_c[-1] + beyond_c)
    regressors = simulate_regressors(cell, samples, 0.5)
    inputs = net_inputs(cell, regressors, samples[:, 2], 0.5)[rows]
    soc = np.interp(random.uniform(0, len(cell.socs) - 1, MADE_UP_ROWS), np.arange(len(cell.socs)), cell.socs)
    tree = KDTree(np.column_stack([seen.inputs, SOC_SCALE * seen.soc]))
    distance = tree.query(np.column_stack([inputs, SOC_SCALE * soc]), eps=0.3)[0]
    return Points(soc, samples[rows, 2], regressors[rows], inputs, distance**4 / (distance**4 + NEAR**4))


MADE_UP_SHARE = 0.15
"""The weight of the made-up rows if all were new, against that of the measured ones."""


def examples(cell: CellModel, *parts: tuple[Points, Array, Array]) -> Examples:
    """From points with their targets and weights. Before the net's own inputs stand the SOC's place in the
    table, and the voltage net's unit over the table's error there."""
    inputs = [
        np.column_stack(
            [
                np.interp(points.soc, cell.socs, np.arange(len(cell.socs))),
                _unit_share(cell, points),
                points.inputs,
            ]
        )
        for points, _, _ in parts
    ]
    targets, weights = (np.concatenate([part[n] for part in parts]) for n in (1, 2))
    return Examples(np.concatenate(inputs), targets, weights / weights.sum(), np.ones(len(weights), bool))


def _unit_share(cell: CellModel, points: Points) -> Array:
    middle = np.full(len(points.soc), cell.socs[len(cell.socs) // 2])
    unit_v, own_v = (rows_at(cell, soc, points.temperatures_c)[:, SLOW_ERROR] for soc in (middle, points.soc))
    return unit_v / own_v


def usual_sizes(cell: CellModel) -> Array:
    """[socs]: the table's lasting error in the voltage net's unit, as the geometric mean over temperature."""
    sizes = np.exp(np.log(cell.table[:, :, SLOW_ERROR]).mean(axis=0))
    return sizes / sizes[len(sizes) // 2]


def evenly(points: Points, targets: Array) -> tuple[Points, Array, Array]:
    return points, targets, np.full(len(targets), 1.0 / len(targets))


def by_novelty(points: Points, targets: Array) -> tuple[Points, Array, Array]:
    return points, targets, points.weights * (MADE_UP_SHARE / len(targets))


def voltage_targets(cell: CellModel, runs: Measured) -> tuple[Points, Array]:
    """What the table's voltage lacks at the drawn rows, in units of its lasting error."""
    points = runs.points.take(runs.drawn)
    unit_v = rows_at(cell, points.soc, points.temperatures_c)[:, SLOW_ERROR]
    return points, (residual(cell, points, runs.voltage_v[runs.drawn]) / unit_v)[:, None]


RMS_PER_MEAN = np.sqrt(np.pi / 2)
LABEL_SOC = 0.004
"""No label is surer than this, so where the voltage is steep its error is large, however well a run fits."""
LEAST_SHARE = 0.3
"""Nor is any error below this share of the table's: one run that happens to fit says little of the next."""


def error_targets(cell: CellModel, runs: Measured) -> tuple[Points, Array]:
    """The sizes of the model's lasting and fast errors at the drawn rows, over the table's."""
    whole = np.split(residual(cell, runs.points, runs.voltage_v), runs.ends[:-1])
    errors_v = (
        RMS_PER_MEAN * np.concatenate([np.column_stack(split_error(part)) for part in whole])[runs.drawn]
    )
    points = runs.points.take(runs.drawn)
    errors_v[:, 0] = np.hypot(errors_v[:, 0], LABEL_SOC * ocv_slope(cell, points.soc))
    table_v = rows_at(cell, points.soc, points.temperatures_c)[:, [SLOW_ERROR, FAST_ERROR]]
    return points, np.hypot(errors_v / table_v, LEAST_SHARE)


UNSEEN_V = 0.004
"""What a relaxation that is slower than any RC pair leaves, even at rest."""
UNSEEN_GAP_V = 0.03
"""What LFP shows after a charge. Where no run has been charged, any cell may."""
UNSEEN_SHARE, UNSEEN_C = 0.3, 8.0
"""Where no run has been, this share of the overpotential may be wrong. The table's error doubles this many
kelvin beyond the trained temperatures."""


SLOW_INPUTS = (0.1, 0.6)
"""The largest of the inputs that follow the current lies within these under a steady load of 0.01 to 0.15
C."""


def with_rests(cell: CellModel, points: Points, targets: Array, seed: int) -> tuple[Points, Array]:
    """The points, and for half of those under a very slow load a copy that is nearer to rest.

    Few runs rest in the middle of the SOC range, and a slow test is the best evidence of what a rest would
    show. A copy keeps its voltage's target. Its lasting error grows towards that of an unseen rest.
    """
    random, largest = np.random.default_rng(seed), np.abs(points.inputs[:, CURRENTS]).max(axis=1)
    rows = np.flatnonzero((largest > SLOW_INPUTS[0]) & (largest < SLOW_INPUTS[1]))[::2]
    copies, wanted, kept = points.take(rows), targets[rows], random.uniform(-0.5, 1.0, len(rows)).clip(0.0)
    copies.inputs[:, CURRENTS] *= kept[:, None]
    if targets.shape[1] > 1:
        table_v = rows_at(cell, copies.soc, copies.temperatures_c)[:, SLOW_ERROR]
        wanted[:, 0] = np.hypot(wanted[:, 0], (1.0 - kept) * UNSEEN_V / table_v)
    return Points(*map(np.concatenate, zip(points, copies, strict=True))), np.concatenate([targets, wanted])


def unseen_errors(cell: CellModel, points: Points) -> Array:
    """The errors to expect at made-up points, over the table's."""
    rows = rows_at(cell, points.soc, points.temperatures_c)
    terms_v = np.abs(rows[:, :REGRESSORS] * points.regressors)
    overpotential_v = terms_v[:, HYSTERESIS:].sum(axis=1) + UNSEEN_GAP_V * points.inputs[:, CHARGED_SHARE]
    beyond_c = points.temperatures_c - points.temperatures_c.clip(*cell.temperatures_c[[0, -1]])
    unseen_v = np.outer(UNSEEN_SHARE * overpotential_v + UNSEEN_V, [1.0, 0.1])
    return (
        np.hypot(1.0, unseen_v / rows[:, [SLOW_ERROR, FAST_ERROR]])
        * (1.0 + np.abs(beyond_c) / UNSEEN_C)[:, None]
    )
