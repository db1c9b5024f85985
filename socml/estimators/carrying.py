"""Carrying what an earlier model has learned of a cell into the state of a new one.

A filter keeps the health as a difference from the cell that its model was trained on. So each figure is
taken to Ah or ohms by the earlier model, and back by the new one.
"""

import numpy as np

from socml.cell.loop import has_loop
from socml.cell.model import FAST_PAIR, OCV, OHMIC
from socml.cell.simulate import rows_at
from socml.errors import SocmlError
from socml.estimators.base import HEADER, SIGMA, SOC, Estimator, is_first, is_unknown
from socml.estimators.cdkf.algebra import packed
from socml.estimators.cdkf.estimator import Cdkf
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.recovery import constrain
from socml.estimators.cdkf.state import AT, FURTHER, ORDER, row_of
from socml.estimators.cdkf.system import resistance_factor
from socml.estimators.ensemble.hypotheses import COUNT
from socml.estimators.ensemble.members import Ensemble
from socml.estimators.pack import Pack
from socml.estimators.pack.delta import DELTA, SHARED
from socml.estimators.store import Model
from socml.kernel import Array

CURRENTS = [AT.slow_pair, AT.fastest_pair, AT.fast_pair, AT.medium_pair, AT.load, AT.last_rate]
"""The fields in C, which is a share of the tested capacity."""
ESTIMATED = slice(AT.carry, AT.carry + ORDER)
LOWER = np.tril_indices(ORDER)
ROOT = [AT.root + packed(i, j) for i in range(ORDER) for j in range(i + 1)]
REFERENCE_C, NUDGE, LEAST_SIGMA = 25.0, 1e-6, 1e-6


def carry_state(earlier: Model, state: Array, model: Model) -> Array:
    """A state of `model` that goes on from a state of an `earlier` model of the same cell type.

    It keeps the SOC, the capacity, the resistance and the sensors' offsets, each with its uncertainty. Unless
    both models track health, it is a start with the SOC as its guess. The state passed in is left as it was.
    """
    if earlier.cell.label != model.cell.label:
        raise SocmlError(
            f"The state is of the cell type {earlier.cell.label}, and the model is for {model.cell.label}. "
            "Use a model of that type, or start anew."
        )
    state, estimator = np.asarray(state, np.float64), model.estimator
    if state.shape != (earlier.estimator.state_size,) or not np.isfinite(state).all():
        raise SocmlError(
            f"A state of the earlier model is {earlier.estimator.state_size} finite numbers, and this is "
            "not. Give the model that made the state first."
        )
    if is_unknown(state):
        return estimator.start()
    carried = estimator.start(float(np.clip(state[SOC], 0, 1)), float(np.clip(state[SIGMA], LEAST_SIGMA, 1)))
    old, new = _health_filter(earlier.estimator), _health_filter(estimator)
    if is_first(state) or old is None or new is None:
        return carried

    # One step at rest fills in whatever the new model keeps and the earlier one did not.
    (p, place), (q, new_place) = old, new
    rest = [0.0, rows_at(q.cell, carried[[SOC]], np.array([REFERENCE_C]))[0, OCV], REFERENCE_C]
    carried = estimator.run([np.clip(rest, *estimator.limits.accepted)], carried).state
    _carry_filter(p, state[place:], q, carried[new_place:])
    if isinstance(estimator, Ensemble):
        # The other members start again, as after a long gap.
        carried[estimator.parameters.offsets[1] :] = 0.0
        carried[HEADER : COUNT.end] = state[HEADER : COUNT.end] if place else state[SOC:HEADER]
    carried[:HEADER] = state[:HEADER]
    return carried


def carry_pack_state(earlier: Model, state: Array, model: Model, cells: int) -> Array:
    """As `carry_state`. Each cell's difference from the median cell depends on no model, and is kept."""
    old, new = Pack(earlier.estimator, cells), Pack(model.estimator, cells)
    size, new_size = earlier.estimator.state_size, model.estimator.state_size
    if old.cell is None and new.cell is None:
        return np.concatenate([carry_state(earlier, own, model) for own in state.reshape(cells, size)])
    if old.cell is None or new.cell is None:
        found = old.read_cells(state)
        middle = carry_state(earlier, state[:size], model)
        sigma = np.clip(np.hypot(found.soc.std(), found.soc_sigma.max()), LEAST_SIGMA, 1.0)
        return new.start() if is_unknown(middle) else new.start(float(np.median(found.soc)), float(sigma))
    carried, kept = new.start(), SHARED.end + cells * DELTA.end
    carried[:new_size] = carry_state(earlier, state[:size], model)
    carried[new_size:][:kept] = state[size:][:kept]
    carried[new_size:][SHARED.regressors + OHMIC : SHARED.end] *= old.cell.capacity_ah / new.cell.capacity_ah
    return carried


def _health_filter(estimator: Estimator) -> tuple[CdkfParameters, int] | None:
    """The filter that learns the health, and where its state begins."""
    leader, place = (estimator.parts[0], COUNT.end) if isinstance(estimator, Ensemble) else (estimator, 0)
    return (leader.parameters, place) if estimator.tracks_health and isinstance(leader, Cdkf) else None


def _carry_filter(p: CdkfParameters, state: Array, q: CdkfParameters, carried: Array) -> None:
    size, resistance_scale = p.cell.capacity_ah / q.cell.capacity_ah, _resistance_scale(p, q)

    def convert(old: Array) -> Array:
        new = old.copy()
        new[CURRENTS] *= size
        new[AT.fade] = (1.0 + old[AT.fade]) / size - 1.0
        new[AT.series_resistance] *= p.health.pulse_resistance_v / (size * q.health.pulse_resistance_v)
        wanted = resistance_scale * resistance_factor(p.health, old)
        new[AT.resistance] += wanted - resistance_factor(q.health, new)
        # That was the earlier cell model's error.
        new[AT.model_error] = 0.0
        return new

    means, root = state[: AT.root], np.zeros((ORDER, ORDER))
    root[LOWER] = state[ROOT]
    carried[: AT.root] = converted = convert(means)
    nudged = [convert(means + NUDGE * unit) for unit in np.eye(AT.root)[ESTIMATED]]
    jacobian = (nudged - converted)[:, ESTIMATED].T / NUDGE
    unknown_error = np.eye(ORDER)[row_of(AT.model_error)] * q.rested_sigma
    upper = np.linalg.qr(np.vstack([(jacobian @ root).T, unknown_error]))[1]
    carried[ROOT] = (upper.T * np.copysign(1.0, upper.diagonal()))[LOWER]
    if has_loop(p.cell) and has_loop(q.cell):
        carried[AT.end : FURTHER.end] = state[AT.end : FURTHER.end]
        carried[FURTHER.drawn] *= size
    constrain(q.thresholds.bounds, q.rested_sigma, carried)


def _resistance_scale(p: CdkfParameters, q: CdkfParameters) -> float:
    """The earlier model's ohms over the new one's, at half charge and a temperature that both know."""
    temperature_c = np.array([REFERENCE_C])
    for cell in (q.cell, p.cell):
        temperature_c = temperature_c.clip(cell.temperatures_c[0], cell.temperatures_c[-1])
    old, new = (
        rows_at(cell, np.array([0.5]), temperature_c)[0, OHMIC : FAST_PAIR + 1].sum() / cell.capacity_ah
        for cell in (p.cell, q.cell)
    )
    return float(old / new) if min(old, new) > 0.0 else 1.0
