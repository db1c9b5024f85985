"""An estimator of your own: it counts charge, and leans towards the SOC that the voltage suggests."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from socml.cell.model import open_circuit_voltage
from socml.estimators.base import HEADER, SIGMA, SOC, UNKNOWN_SIGMA, Estimator, is_first, is_unknown
from socml.estimators.coulomb import Counting, counted
from socml.kernel import Array, accumulate, interpolate, kernel, mix, select
from socml.params.section import Section
from socml.training.method import Context, Fit

CARRY, VARIANCE = HEADER, HEADER + 1


class Settings(Section):
    memory_s: float = Field(2000.0, ge=10)
    """How long the settled observer takes to follow the voltage."""


class ObserverParameters(NamedTuple):
    counting: Counting
    rest_voltages_v: Array
    socs: Array
    temperatures_c: Array
    resistances_ohm: Array
    reading_variance: float
    memory_s: float


@kernel
def reading(p: ObserverParameters, current_a: float, voltage_v: float, temperature_c: float) -> float:
    rest_v = voltage_v - current_a * interpolate(p.temperatures_c, p.resistances_ohm, temperature_c)
    return interpolate(p.rest_voltages_v, p.socs, rest_v)


@kernel
def step(
    p: ObserverParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    first, seen = is_first(state), reading(p, current_a, voltage_v, temperature_c)
    guess_sigma = select(is_unknown(state), UNKNOWN_SIGMA, state[SIGMA])
    state[SOC] = select(is_unknown(state), seen, state[SOC])
    accumulate(state, SOC, CARRY, select(first, 0.0, counted(p.counting, current_a)))

    # The vaguer the guess, the harder the first readings pull.
    variance = select(first, guess_sigma**2, state[VARIANCE])
    gain = np.maximum(variance / (variance + 100.0 * p.reading_variance), 1.0 / p.memory_s)
    accumulate(state, SOC, CARRY, gain * (seen - state[SOC]))
    state[VARIANCE] = mix(variance, 1e-8, gain)
    state[SIGMA] = np.sqrt(state[VARIANCE] + p.reading_variance)
    return state[SOC], state[SIGMA]


class VoltageObserver(Estimator):
    kind = "voltage_observer"
    Parameters = ObserverParameters
    kernel = staticmethod(step)
    state_size = HEADER + 2


def fit(context: Context, settings: Settings) -> Fit:
    assert context.cell is not None
    data, socs = context.data, np.linspace(0.0, 1.0, 51)
    curve_v = np.array([open_circuit_voltage(context.cell, soc, 25.0) for soc in socs])
    rest_v = np.maximum.accumulate(curve_v) + 1e-3 * socs  # A grid must rise.

    ohms = []
    for temperature_c in data.temperatures_c:
        runs = data.select("train", temperature_c)
        current_a = np.concatenate([run.samples[:, 0] for run in runs])
        drop_v = np.concatenate([run.samples[:, 1] - np.interp(run.soc, socs, rest_v) for run in runs])
        ohms.append(current_a @ drop_v / (current_a @ current_a))

    temperatures_c = np.array(data.temperatures_c)
    p = ObserverParameters(
        Counting.of(data.cell), rest_v, socs, temperatures_c, np.array(ohms), 0.0, settings.memory_s
    )
    errors = [
        reading(p, *run.samples[k]) - run.soc[k]
        for run in data.select("validation")
        for k in range(0, len(run), 10)
    ]
    variance = float(np.mean(np.square(errors)))
    return Fit(
        VoltageObserver(p._replace(reading_variance=variance)), chosen={"reading_sigma": variance**0.5}
    )
