"""The runs as the cell model is fitted to them: with labels that close, and slow tests thinned out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socml.cell.model import CellModel
from socml.cell.ocv import measure_ocv
from socml.cell.simulate import net_inputs, simulate_regressors
from socml.data.dataset.runs import CellFacts, Dataset, Run, counted_soc
from socml.kernel import Array

SOCS = np.r_[
    -0.03, 0.0, 0.015, 0.03, 0.05, 0.075, np.linspace(0.1, 0.9, 17), 0.94, 0.97, 0.985, 0.995, 1.0, 1.03
]
"""Dense at both ends, where the voltage bends most."""
SLOW_STRIDE_S = 20
"""One row in this many of a slow test is used, so that it weighs about as much as a drive."""
NEAR_C = 5.0
"""A slow test further than this beyond the trained temperatures has no place in the tables."""
JUMP_SOC = 0.001


class Evidence(NamedTuple):
    data: Dataset
    """All but the slow tests."""
    ocv: Array | None
    slow: tuple[Run, ...] = ()
    """The slow tests, with a row every `SLOW_STRIDE_S`."""


def gather(data: Dataset) -> Evidence:
    others = tuple(closed(run, data.cell) for run in data.runs if run.role != "ocv")
    slow = tuple(
        replace(run, samples=run.samples[::SLOW_STRIDE_S].copy(), soc=run.soc[::SLOW_STRIDE_S].copy())
        for run in slow_tests(data)
    )
    return Evidence(Dataset(data.cell, others), measure_ocv(data, SOCS, np.array(data.temperatures_c)), slow)


def slow_tests(data: Dataset) -> list[Run]:
    """Those within reach of the trained temperatures, with closed labels."""
    low, high = data.temperatures_c[0] - NEAR_C, data.temperatures_c[-1] + NEAR_C
    return [closed(run, data.cell) for run in data.select("ocv") if low <= run.temperature_c <= high]


def history(cell: CellModel, run: Run, stride_s: int = 1) -> tuple[Array, Array]:
    """The regressors and the nets' inputs at the rows of a run, which lie this far apart."""
    held = np.repeat(run.samples, stride_s, axis=0)
    regressors = simulate_regressors(cell, held, run.soc[0])
    inputs = net_inputs(cell, regressors, held[:, 2], run.soc[0])
    return regressors[stride_s - 1 :: stride_s], inputs[stride_s - 1 :: stride_s]


def closed(run: Run, cell: CellFacts) -> Run:
    """The run with each reset of its label to full spread over the charge before it.

    A count that misses full by a few points would otherwise put the knee of that charge at a wrong SOC.
    """
    counted = counted_soc(run.samples[:, 0], run.capacity_ah or cell.capacity_ah, cell.coulombic_efficiency)
    jumps = np.diff(run.soc, prepend=run.soc[0] - counted[0]) - counted
    soc, first = run.soc.copy(), 0
    for row in np.flatnonzero((np.abs(jumps) > JUMP_SOC) & (run.soc > 1.0 - JUMP_SOC)).tolist():
        lowest = first + int(np.argmin(run.soc[first:row])) if row > first else row
        charged = np.cumsum(counted[lowest:row].clip(0.0))
        if len(charged) and charged[-1] > 2.0 * abs(jumps[row]):
            soc[lowest:row] += jumps[row] * charged / charged[-1]
        first = row
    return replace(run, soc=soc)
