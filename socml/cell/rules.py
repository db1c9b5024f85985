"""Fixed rules for where a cell model without nets may be wrong. Models of formats 1 and 2 are such.

The table's error grows wherever the cell's temperature, load or history is unlike the training runs'.
"""

import numpy as np

from socml.cell.error import ErrorModel, ErrorThresholds
from socml.cell.model import HYSTERESIS, MEDIUM_PAIR, OHMIC, SLOW_PAIR, CellModel, Span, resistance
from socml.kernel import Array, clamp, kernel, ramp


@kernel
def unseen_discharge(model: ErrorModel, regressors: Array) -> float:
    """The current, in C, by which the slow RC pair lies beyond the training runs'."""
    return np.maximum(-regressors[SLOW_PAIR] - model.discharge_seen_c, 0.0)


@kernel
def condition_factor(
    model: ErrorModel, t: ErrorThresholds, cell: CellModel, span: Span, temperature_c: float, load_c: float
) -> float:
    """The factor on the table's errors for the distance from the trained temperatures, and for the load."""
    distance_c = np.minimum(
        abs(temperature_c - cell.temperatures_c[span.cold]),
        abs(temperature_c - cell.temperatures_c[span.warm]),
    )
    extrapolation = np.minimum(1.0 + (distance_c / model.unseen_span_c) ** 2, t.most_extrapolation)
    return extrapolation * (1.0 + model.load_scale * load_c) / (1.0 + model.load_scale * t.usual_load_c)


@kernel
def unseen_error(model: ErrorModel, row: Array, regressors: Array) -> float:
    """The error, in volts, that is due to a current beyond the training runs'."""
    charge_c = np.maximum(regressors[MEDIUM_PAIR], regressors[SLOW_PAIR]) - model.charge_seen_c
    sustained_v = resistance(row) * np.maximum(charge_c, unseen_discharge(model, regressors))
    peak_v = row[OHMIC] * np.maximum(abs(regressors[OHMIC]) - model.peak_seen_c, 0.0)
    return model.novelty_scale * (sustained_v + peak_v)


@kernel
def history_error(
    model: ErrorModel,
    t: ErrorThresholds,
    regressors: Array,
    soc: float,
    load_c: float,
    hysteresis_sigma: float,
) -> tuple[float, float]:
    """How far above the table the voltage lies after a sustained charge, and the lasting error after one or
    under a gentle load. Drive cycles show neither."""
    charged = clamp(regressors[HYSTERESIS], 0.0, 1.0) ** 2
    perhaps_charged = clamp(regressors[HYSTERESIS] + t.charged_sigmas * hysteresis_sigma, 0.0, 1.0) ** 2
    gentle = 1.0 / (1.0 + ((load_c + abs(regressors[SLOW_PAIR])) / t.gentle_load_c) ** 4)
    shift_v = model.charged_shift_v * (1.0 - ramp(soc, t.top_soc))
    untrained_v = np.maximum(charged * model.charged_error_v, gentle * model.gentle_error_v)
    error_v = (1.0 - ramp(soc, t.near_full_soc)) * untrained_v + (perhaps_charged - charged) * shift_v
    return charged * shift_v, error_v
