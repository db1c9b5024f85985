"""The cell model's coefficients and errors at the CDKF's state: its table, its major loop and its nets."""

import numpy as np

from socml.cell.error import (
    VoltageError,
    aged_drop_error,
    ageing_of,
    voltage_error,
)
from socml.cell.loop import branch_gap, charged_share, has_loop
from socml.cell.model import (
    OCV,
    CellModel,
    Span,
    look_up,
)
from socml.cell.nets import INPUTS, correct_row, correct_voltage, fill_inputs, has_nets
from socml.cell.rules import condition_factor, history_error, unseen_error
from socml.estimators.base import SOC
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.state import AT, FURTHER, covariance
from socml.kernel import Array, kernel, scratch


@kernel
def look_up_table(cell: CellModel, state: Array, soc: float, span: Span, row: Array) -> None:
    look_up(cell, soc, span.cold, span.warm, span.share, row)
    if has_loop(cell):
        row[OCV] += charged_share(state[FURTHER.branch]) * branch_gap(cell, soc, span)


@kernel
def look_up_now(
    cell: CellModel,
    state: Array,
    regressors: Array,
    span: Span,
    temperature_c: float,
    units: Array,
    row: Array,
) -> None:
    """Fill `row` with the cell model at the estimated SOC, and `units` with what `look_up_at` needs."""
    look_up_table(cell, state, state[SOC], span, row)
    if has_nets(cell):
        inputs = scratch(INPUTS)
        fill_inputs(regressors, state[AT.load], state[FURTHER.branch], temperature_c, inputs)
        correct_row(cell, inputs, state[SOC], span, units, row)


@kernel
def look_up_at(cell: CellModel, state: Array, soc: float, span: Span, units: Array, row: Array) -> None:
    """The same at another SOC, for its voltage alone."""
    look_up_table(cell, state, soc, span, row)
    if has_nets(cell):
        correct_voltage(cell, units, soc, span, row)


@kernel
def measurement_error(
    p: CdkfParameters, state: Array, regressors: Array, row: Array, span: Span, temperature_c: float
) -> tuple[float, VoltageError]:
    """What the rules of a model without nets add to `measurement`, and how far off the sum may be."""
    t, load_c = p.thresholds.error, state[AT.load]
    ageing = ageing_of(t, state[AT.fade], state[AT.resistance] + state[AT.series_resistance])
    further_v = aged_drop_error(p.error, t, row, ageing, load_c)
    if has_loop(p.cell):
        further_v += state[FURTHER.branch_doubt] * branch_gap(p.cell, state[SOC], span)
    if has_nets(p.cell):
        return 0.0, voltage_error(p.error, row, 1.0, ageing, 0.0, further_v)
    hysteresis_sigma = np.sqrt(covariance(state, AT.hysteresis, AT.hysteresis))
    shift_v, history_v = history_error(p.error, t, regressors, state[SOC], load_c, hysteresis_sigma)
    factor = condition_factor(p.error, t, p.cell, span, temperature_c, load_c)
    unseen_v = unseen_error(p.error, row, regressors)
    return shift_v, voltage_error(p.error, row, factor, ageing, unseen_v, history_v + further_v)
