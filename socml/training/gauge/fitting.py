"""Giving a CDKF its gauge."""

from collections.abc import Sequence

import numpy as np

from socml.cell.loop import DISCHARGED, has_loop
from socml.cell.model import HYSTERESIS, OCV, CellModel
from socml.cell.simulate import rows_at
from socml.data.dataset.runs import Dataset, Run
from socml.estimators.cdkf.estimator import Cdkf
from socml.estimators.cdkf.state import AT, FURTHER
from socml.estimators.gauge.condition import NOW
from socml.estimators.gauge.parameters import NO_CAP_C, GaugeParameters
from socml.estimators.gauge.reading import filter_conditions
from socml.estimators.gauge.strings import GIVEN, run_left
from socml.estimators.gauge.tracking import GAUGE, Tracking
from socml.evaluation.scenarios import KNOWN_SIGMA
from socml.kernel import Array
from socml.training.gauge.pulses import fit_pulses
from socml.training.gauge.thermal import fit_thermal

ROOM_C = 25.0
RATES_C = np.array([0.05, 0.3, 0.7, 1.3, 2.5, 5.0])
NEAR_FULL_V, CHARGING_S, TAPERS_C = 0.02, 300, (0.01, 0.2)


def with_gauge(cdkf: Cdkf, data: Dataset) -> Cdkf:
    """A filter without health, or on a cell model without a major loop, stays as it is."""
    p, cell, facts = cdkf.parameters, cdkf.parameters.cell, data.cell
    if not (cdkf.tracks_health and has_loop(cell)):
        return cdkf
    runs = [run for run in data.runs if run.role in ("train", "validation")]
    ocv_v = rows_at(cell, cell.socs, np.full(len(cell.socs), ROOM_C))[:, OCV].copy()
    overpotentials_v = [run.samples[:, 1] - np.interp(run.soc, cell.socs, ocv_v) for run in runs]
    heats = [
        np.maximum(run.samples[:, 0] / cell.capacity_ah * over_v, 0.0)
        for run, over_v in zip(runs, overpotentials_v, strict=True)
    ]
    tracking = Tracking(
        FURTHER.end,
        AT.medium_pair,
        cell.capacity_ah,
        facts.voltage_min_v,
        facts.voltage_max_v,
        *fit_thermal(runs, heats),
        cell.socs,
        ocv_v,
        cell.temperatures_c,
        RATES_C,
    )
    caps_c = [
        cap / cell.capacity_ah if cap else NO_CAP_C for cap in (facts.discharge_max_a, facts.charge_max_a)
    ]
    records = (
        cdkf.record(run.samples, cdkf.start(np.clip(run.soc[0], 0.0, 1.0), KNOWN_SIGMA)) for run in runs
    )
    conditions = [filter_conditions(p, states) for _, states in records]
    gauge = GaugeParameters(tracking, fit_pulses(cell, runs, conditions, np.array(caps_c)))
    gauge = gauge._replace(taper_c=_taper(runs, tracking) or gauge.taper_c)
    return Cdkf(p._replace(gauge=gauge._replace(tracking=tracking._replace(stranded=_stranded(cell, gauge)))))


def _taper(runs: Sequence[Run], t: Tracking) -> float | None:
    """The median current at which the runs' charges at constant voltage ended."""
    ends = []
    for run in runs:
        rate_c = run.samples[:, 0] / t.capacity_ah
        held = (rate_c > TAPERS_C[0]) & (run.samples[:, 1] > t.voltage_max_v - NEAR_FULL_V)
        edges = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2)
        ends += [np.median(rate_c[stop - 30 : stop]) for start, stop in edges if stop - start > CHARGING_S]
    ends = [end_c for end_c in ends if end_c < TAPERS_C[1]]
    return float(np.median(ends)) if ends else None


def _stranded(cell: CellModel, gauge: GaugeParameters) -> Array:
    ambients_c, rates_c = np.meshgrid(cell.temperatures_c, RATES_C, indexing="ij")
    full, left = np.zeros((rates_c.size, 1, NOW.end)), np.zeros((rates_c.size, 5))
    full[:, 0, [NOW.soc, NOW.capacity, NOW.regressors + HYSTERESIS]] = 1.0
    full[:, 0, NOW.voltage], full[:, 0, NOW.branch] = gauge.tracking.voltage_max_v, DISCHARGED
    full[:, 0, GAUGE.temperature] = ambients_c.ravel()
    run_left(gauge, cell, full, GIVEN, np.column_stack([-rates_c.ravel(), np.zeros(rates_c.size)]), left)
    return np.maximum(1.0 - left[:, 2], 0.0).reshape(rates_c.shape)
