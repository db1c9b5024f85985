"""Fitting the cell model: with time constants fixed, all its tables are one bounded least-squares problem."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import isotonic_regression, nnls

from socml.cell.evidence import SLOW_STRIDE_S, SOCS, Evidence
from socml.cell.gaps import fit_gaps, without_gap
from socml.cell.misfit import design, with_errors, with_uncertain_knee
from socml.cell.model import (
    COLUMNS,
    HYSTERESIS,
    MEDIUM_PAIR,
    OCV,
    OHMIC,
    PAIR,
    PAIRS,
    REGRESSORS,
    SLOW_PAIR,
    CellModel,
    temperature_axis,
)
from socml.cell.simulate import simulate_regressors
from socml.compute.encoding import build
from socml.data.dataset.runs import Dataset, Run
from socml.kernel import Array
from socml.params.stages import IdentifySettings

MOST_ROUNDS = 25


def solve_bounded(normal: Array, right: Array, bounded: np.ndarray) -> Array:
    """Minimise x'Nx/2 - r'x with x >= 0 where `bounded`, by exchanging whole blocks of active bounds.

    SciPy's solvers move one bound at a time, which takes seconds at a thousand unknowns.
    """
    held = np.zeros(len(right), bool)
    solution = np.zeros(len(right))
    for _ in range(MOST_ROUNDS):
        free = ~held
        solution[:] = 0.0
        factor = cho_factor(normal[np.ix_(free, free)], overwrite_a=True, check_finite=False)
        solution[free] = cho_solve(factor, right[free], check_finite=False)
        wanted = bounded & np.where(held, normal @ solution > right, solution < 0.0)
        if (wanted == held).all():
            break
        held = wanted
    return np.where(bounded, np.maximum(solution, 0.0), solution)


WHITENING_LAG_S = 20
RIDGE = 0.01
TOP_SOC, TOP_STIFFNESS = 0.985, 300.0
SIGN_C = 0.01
"""A kinetic drop that levels off this early follows the current's sign: the instantaneous hysteresis."""


def identify(evidence: Evidence, settings: IdentifySettings) -> CellModel:
    """Fit the tables to the training runs and the major loop to the slow tests too, then record the error."""
    cell, runs = blank_cell(evidence.data, settings), evidence.data.select("train")
    used = np.ones(REGRESSORS, bool)
    used[PAIR : PAIR + PAIRS - settings.rc_pairs] = False
    regressors = [simulate_regressors(cell, run.samples, run.soc[0]) * used for run in runs]
    cell.table[:, :, OCV] = _rough_ocv(cell, runs, regressors) if evidence.ocv is None else evidence.ocv
    _fit_constants(cell, runs, regressors)
    if settings.tables:
        # Without a slow test there is no shape to keep.
        loosened = settings.model_copy(update={"ocv_smoothing": settings.ocv_smoothing / 100})
        settings, constants = loosened if evidence.ocv is None else settings, cell.table.copy()
        _fit_tables(cell, runs, regressors, settings)
        if evidence.slow:
            # The tables have taken up some of the loop, so both are fitted once more.
            fit_gaps(cell, runs, evidence.slow)
            cell.table[:] = constants
            levelled = [without_gap(cell, run) for run in runs]
            levelled += [without_gap(cell, run, SLOW_STRIDE_S) for run in evidence.slow]
            _fit_tables(cell, [run for run, _ in levelled], [d * used for _, d in levelled], settings)
            fit_gaps(cell, runs, evidence.slow)
    # An aged or a sister cell's difference is no error of the tested cell's model.
    cell = with_errors(cell, runs, [run for run in evidence.data.select("validation") if not run.capacity_ah])
    return with_uncertain_knee(cell, runs) if settings.tables else cell


def blank_cell(data: Dataset, settings: IdentifySettings) -> CellModel:
    """Everything but the table, which is zero."""
    temperatures_c = np.array(data.temperatures_c)
    taus_s = np.array([settings.tau1_s, settings.tau2_s, settings.tau3_s, settings.tau4_s])
    cell = CellModel(
        capacity_ah=data.cell.capacity_ah,
        coulombic_efficiency=data.cell.coulombic_efficiency,
        temperatures_c=temperatures_c,
        warmths=temperature_axis(temperatures_c),
        socs=SOCS,
        table=np.zeros((len(temperatures_c), len(SOCS), COLUMNS)),
        pair_gains=-np.expm1(-1.0 / taus_s),
        hysteresis_rate=settings.hysteresis_rate,
        kinetic_c=settings.kinetic_c if settings.tables else SIGN_C,
    )
    if settings.tables:
        cell = cell._replace(
            branch_span=settings.branch_span, branch_gaps_v=np.zeros((*cell.table.shape[:2], 1))
        )
    return build(CellModel, cell)


def _rough_ocv(cell: CellModel, runs: list[Run], regressors: list[Array]) -> Array:
    """Without a slow test: the drive cycles' voltage less a fitted resistive drop, by SOC."""
    soc, voltage = np.concatenate([r.soc for r in runs]), np.concatenate([r.samples[:, 1] for r in runs])
    currents = np.concatenate(regressors)[:, [OHMIC, PAIR + 2]]
    hats = np.column_stack([np.interp(soc, cell.socs, unit) for unit in np.eye(len(cell.socs))])
    seen = hats.sum(axis=0) > 5.0
    fitted = np.linalg.lstsq(np.column_stack([hats[:, seen], currents]), voltage)[0][: seen.sum()]
    beyond = cell.socs - np.clip(cell.socs, cell.socs[seen][0], cell.socs[seen][-1])
    return np.interp(cell.socs, cell.socs[seen], isotonic_regression(fitted).x) + beyond * np.ptp(fitted)


def _fit_constants(cell: CellModel, runs: list[Run], regressors: list[Array]) -> None:
    """One value of each coefficient per temperature, over the OCV as it stands, away from its steep ends."""
    for n, temperature_c in enumerate(cell.temperatures_c):
        own = [
            (run, d) for run, d in zip(runs, regressors, strict=True) if run.temperature_c == temperature_c
        ]
        soc = np.concatenate([run.soc for run, _ in own])
        excess = np.concatenate([run.samples[:, 1] for run, _ in own]) - np.interp(
            soc, SOCS, cell.table[n, :, OCV]
        )
        low, high = np.quantile(soc, [0.1, 0.95])
        inner = (soc >= low) & (soc <= high)
        matrix = np.concatenate([d for _, d in own])[inner, HYSTERESIS:]
        cell.table[n, :, HYSTERESIS:REGRESSORS] = nnls(matrix, excess[inner], maxiter=1000)[0]


def _fit_tables(
    cell: CellModel, runs: list[Run], regressors: list[Array], settings: IdentifySettings
) -> None:
    """Refine the constants into tables. Rows and departures are relative to each temperature's resistance."""
    start = cell.table[:, :, :REGRESSORS].ravel()
    resistance = np.maximum(cell.table[:, 0, OHMIC : PAIR + 2].sum(axis=1), 1e-4)
    size = resistance / np.exp(np.log(resistance).mean())
    normal, right = _penalty(cell, size, settings), np.zeros(len(start))
    for run, run_regressors in zip(runs, regressors, strict=True):
        matrix = design(cell, run, run_regressors)
        whiten = sparse.eye_array(len(run)) - settings.whitening * sparse.eye_array(
            len(run), k=-min(WHITENING_LAG_S, len(run))
        )
        if run.role == "ocv":
            # With so little weight it decides only what the other runs leave open, as the OCV at a knee.
            whiten = settings.slow_weight * sparse.eye_array(len(run))
        whiten = whiten / np.interp(run.temperature_c, cell.temperatures_c, size)
        residual, matrix = whiten @ (run.samples[:, 1] - matrix @ start), (whiten @ matrix).tocsr()
        normal += (matrix.T @ matrix).toarray()
        right += matrix.T @ residual
    cell.table[:, :, :REGRESSORS] = _solve_table(normal, right + normal @ start, len(size))


def _solve_table(normal: Array, right: Array, temperatures: int) -> Array:
    """The least-squares table in which no coefficient is negative and the OCV never falls with the SOC.

    The OCV is solved for as its rises from knot to knot, which makes both conditions plain bounds. Levelling
    it after the fit would leave the other coefficients to make up for a dip that is no longer there.
    """
    shape = (temperatures, len(SOCS), REGRESSORS)
    normal, right = normal.copy(), right.copy()
    for view in (
        normal.reshape(*shape, -1),
        np.moveaxis(normal.reshape(-1, *shape), 0, -1),
        right.reshape(shape),
    ):
        view[:, :, OCV] = np.cumsum(view[:, ::-1, OCV], axis=1)[:, ::-1]
    table = solve_bounded(normal, right, np.ones(len(right), bool)).reshape(shape)
    table[:, :, OCV] = np.cumsum(table[:, :, OCV], axis=1)
    return table


def _penalty(cell: CellModel, size: Array, settings: IdentifySettings) -> Array:
    """The quadratic form on the tables' departure from the constants and the measured OCV."""
    steps = np.diff(np.eye(len(SOCS)), axis=0) * np.sqrt(np.diff(SOCS) / 0.05)[:, None]
    # The knees need their freedom: resistance there is several times that of the plateau.
    steps *= np.interp(SOCS[1:], [0.05, 0.25, 0.94, 1.0], [0.1, 1.0, 1.0, 0.3])[:, None]
    over_soc = np.full(REGRESSORS, settings.resistance_smoothing)
    over_soc[OCV] = settings.ocv_smoothing
    across = np.diff(np.eye(len(size)), axis=0)
    relative = np.diag(size**-2.0)
    # Near full, a run's history follows from its SOC. Left free there, the slow terms would fit the end of
    # a charge, and then make the voltage under any other history fall as the SOC rises.
    top = np.diff(np.eye(len(SOCS)), axis=0)[SOCS[:-1] >= TOP_SOC]
    slow = np.isin(np.arange(REGRESSORS), [HYSTERESIS, MEDIUM_PAIR, SLOW_PAIR]) * TOP_STIFFNESS
    shapes = np.kron(
        relative, np.kron(steps.T @ steps, np.diag(over_soc)) + np.kron(top.T @ top, np.diag(slow))
    )
    neighbours = np.kron((across / size).T @ (across / size), np.eye(len(SOCS) * REGRESSORS))
    return shapes + settings.temperature_smoothing * neighbours + RIDGE * np.eye(len(shapes))
