"""Fitting the EKFs' Thevenin circuit to the training runs, over the cell model's open-circuit voltage."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import isotonic_regression, lsq_linear
from scipy.signal import lfilter

from socml.cell.model import CellModel, open_circuit_voltage, temperature_axis
from socml.data.dataset.runs import Dataset, Run
from socml.estimators.ekf.thevenin import Thevenin
from socml.kernel import Array

SOCS = np.concatenate([np.arange(0, 20) / 100, np.arange(10, 45) / 50, np.arange(90, 101) / 100])
KNOTS = np.array([0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 1.0])
"""Resistances and the shift of the open-circuit voltage are linear between these SOCs."""
TIME_CONSTANTS_S = (3.0, 6.0, 12.0, 25.0, 50.0, 100.0, 200.0, 400.0)
SMOOTHING, SHIFT_PENALTY, SYMMETRY = 1e-4, 1e-4, 2e-5
LEAST_SLOPE_V = 0.01
INVERSE_POINTS = 96


def fit_thevenin(cell: CellModel, data: Dataset, pairs: int) -> Thevenin:
    current_a = np.concatenate([run.samples[:, 0] for run in data.select("train")])
    # Weighted by charge, so that rests in the training runs do not lower it.
    typical_a = float(np.sum(current_a**2) / max(np.sum(np.abs(current_a)), 1e-9)) or data.cell.capacity_ah
    fits = [
        _fit_temperature(
            _open_circuit(cell, temperature_c), data.select("train", temperature_c), pairs, typical_a
        )
        for temperature_c in data.temperatures_c
    ]
    table, decays = (np.array(part) for part in zip(*fits, strict=True))
    voltages = np.unique(np.quantile(table[:, :, 0], np.linspace(0, 1, INVERSE_POINTS)))
    rest_socs = np.array([np.interp(voltages, rows[:, 0], SOCS) for rows in table])
    warmths = np.array([temperature_axis(temperature_c) for temperature_c in data.temperatures_c])
    return Thevenin(warmths, SOCS, table, decays, voltages, rest_socs, typical_a)


def _open_circuit(cell: CellModel, temperature_c: float) -> Array:
    return np.array([open_circuit_voltage(cell, soc, temperature_c) for soc in SOCS])


def _hats(soc: Array) -> Array:
    return np.column_stack([np.interp(soc, KNOTS, unit) for unit in np.eye(len(KNOTS))])


def _fit_temperature(ocv_v: Array, runs: Sequence[Run], pairs: int, typical_a: float) -> tuple[Array, Array]:
    """With its time constants fixed the circuit is linear, so every choice of them is solved outright.

    The OCV may shift, since this circuit has no hysteresis and nothing slower than its pairs.
    Charge has resistances of its own: those of a nearly empty cell on discharge would run a filter away.
    """
    decays = np.exp(-1.0 / np.array(TIME_CONSTANTS_S))
    elements, knots = 1 + len(decays), len(KNOTS)
    blocks = 1 + 2 * elements
    gram, moment = np.zeros((blocks * knots, blocks * knots)), np.zeros(blocks * knots)
    rows = sum(len(run) for run in runs)
    for run in runs:
        hats = _hats(run.soc)
        load = run.samples[:, :1] / typical_a
        driven = np.hstack([hats * np.minimum(load, 0.0), hats * np.maximum(load, 0.0)])
        design = np.hstack([hats, driven, *(lfilter([1 - a], [1, -a], driven, axis=0) for a in decays)])
        gram += design.T @ design / rows
        moment += design.T @ (run.samples[:, 1] - np.interp(run.soc, SOCS, ocv_v)) / rows
    steps = np.diff(np.eye(knots), axis=0)
    gram += np.kron(np.eye(blocks), SMOOTHING * steps.T @ steps + 1e-9 * np.eye(knots))
    gram[:knots, :knots] += SHIFT_PENALTY * np.eye(knots)
    gram[knots:, knots:] += np.kron(np.eye(elements), SYMMETRY * np.kron([[1, -1], [-1, 1]], np.eye(knots)))

    # Pairs closer than a factor of four in time constant cannot be told apart.
    choices = [c for c in itertools.combinations(range(len(decays)), pairs) if np.all(np.diff(c) >= 2)]
    discharging = [np.array([1, *(3 + 2 * n for n in choice)]) for choice in choices]
    solutions = [_solve(gram, moment, [0, *chosen, *(chosen + 1)]) for chosen in discharging]
    best = int(np.argmin([cost for cost, _ in solutions]))
    shift_v, *drops_v = solutions[best][1] @ _hats(SOCS).T
    ocv_v = _rising(ocv_v + shift_v)
    ohms = np.array(drops_v) / typical_a
    return np.column_stack([ocv_v, np.gradient(ocv_v, SOCS), *ohms]), decays[list(choices[best])]


def _solve(gram: Array, moment: Array, blocks: list[int]) -> tuple[float, Array]:
    """Least squares over some blocks of the normal equations, with no resistance below zero."""
    columns = np.arange(len(moment)).reshape(-1, len(KNOTS))[blocks].ravel()
    root = cholesky(gram[np.ix_(columns, columns)])
    target = solve_triangular(root, moment[columns], trans="T")
    lowest = np.where(columns < len(KNOTS), -np.inf, 0.0)
    found = lsq_linear(root, target, (lowest, np.inf), method="bvls")
    return 2 * found.cost - target @ target, found.x.reshape(len(blocks), -1)


def _rising(ocv_v: Array) -> Array:
    """The nearest curve that can be inverted."""
    return isotonic_regression(ocv_v - LEAST_SLOPE_V * SOCS).x + LEAST_SLOPE_V * SOCS
