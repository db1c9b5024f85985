"""What is left until the cut-off or until full: the cell model, run ahead over the SOCs of its table.

The cell warms by its own heat on the way, which in the cold decides how far it gets.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.model import OCV, CellModel, soc_change
from socml.estimators.gauge.condition import ERROR, NOW, PARTS, hold, split_voltage
from socml.estimators.gauge.parameters import GaugeParameters
from socml.estimators.gauge.tracking import GAUGE, IN_USE_C, TINY, faded
from socml.kernel import Array, clamp, kernel, mix, scratch

PEAK_S, LEAST_PEAK_C = 10.0, 0.05
"""A peak lasts this long. The resistance to it is taken over at least this current."""
HELD_V = 0.01
"""How near its limit a charger holds the voltage."""
LEAST_STEP = 1e-5
ITERATIONS = 3
"""Of a step whose current depends on its voltage."""
MODEL_SHARE, MOST_END_SIGMA = 0.01, 0.15
"""The share by which the energy may be off in any case, and the most doubt of the SOC at which it ends."""


class Load(NamedTuple):
    """Positive charges. A load is given as a current or as a power, and the other is 0."""

    rate_c: float
    power: float
    """In volts times C."""
    peak_c: float
    """How far the peaks of a discharge lie beyond its mean."""
    variance: float


class Left(NamedTuple):
    """In units of the tested cell's capacity: the energy is in volts, and the charge a share."""

    energy: float
    energy_sigma: float
    charge: float
    time_s: float


@kernel
def recent_discharge(now: Array) -> Load:
    mean_c = max(now[GAUGE.mean], IN_USE_C.low)
    return Load(-mean_c, 0.0, max(now[GAUGE.peak] - mean_c, 0.0), max(now[GAUGE.square] - mean_c**2, 0.0))


@kernel
def look_ahead(g: GaugeParameters, cell: CellModel, start: Array, load: Load, most_charge: float) -> Left:
    """It also ends once `most_charge` has flowed, as a pack does when another of its cells gets there."""
    t, charging = g.tracking, load.rate_c + load.power > 0.0
    sign = 1.0 if charging else -1.0
    now, ahead, parts = scratch(NOW.end), scratch(NOW.end), scratch(PARTS)
    for n in range(NOW.end):
        now[n] = start[n]
    end_soc = clamp(now[NOW.soc] + sign * most_charge / now[NOW.capacity], 0.0, 1.0)
    rate_c, peak_c = load.rate_c + load.power / now[NOW.voltage], max(load.peak_c, LEAST_PEAK_C)
    energy = charge = time_s = last_v = last_left = last_c = heat = end_sigma = 0.0

    # The first step moves no charge: it finds the voltage with which the load sets in.
    for k in range(len(cell.socs) + 1):
        moved = 0.0
        if k:
            soc = cell.socs[k - 1 if charging else len(cell.socs) - k]
            moved = min(sign * soc, sign * end_soc) - sign * now[NOW.soc]
            if moved < LEAST_STEP:
                continue
        seconds = voltage_v = ocv_v = mean_c = 0.0
        for n in range(ITERATIONS if charging or load.power != 0.0 else 1):
            if n:
                wanted_c = load.rate_c + load.power / max(voltage_v, 0.5 * t.voltage_min_v)
                # At its voltage limit a charger lowers the current, as far as the overpotential must fall.
                allowed = (t.voltage_max_v - ocv_v) / max(voltage_v - ocv_v, TINY)
                rate_c = min(wanted_c, max(allowed * rate_c, 0.5 * g.taper_c)) if charging else wanted_c
            mean_c = 0.5 * (rate_c + last_c)
            seconds = moved * now[NOW.capacity] / abs(soc_change(cell.coulombic_efficiency, mean_c))
            hold(cell, now, rate_c, seconds if k else PEAK_S, ahead)
            ahead[NOW.soc] = now[NOW.soc] + sign * moved
            ahead[NOW.load] = np.sqrt(rate_c**2 + 0.5 * load.variance)
            ahead[GAUGE.rise] = mix(now[GAUGE.rise], t.heating_k * heat, faded(t.cooling_gain * seconds))
            ahead[GAUGE.temperature] += ahead[GAUGE.rise] - now[GAUGE.rise]
            voltage_v = split_voltage(cell, ahead, True, parts)
            ocv_v = parts[OCV]

        # `left` falls to 0 at the end: it is the current above the taper, or the voltage above the cut-off.
        if charging:
            left = rate_c - (g.taper_c if voltage_v > t.voltage_max_v - HELD_V else 0.0)
            voltage_v = min(voltage_v, t.voltage_max_v)
        else:
            # Peaks bring the cut-off nearer, and their losses take from the energy and add to the heat.
            hold(cell, ahead, rate_c - peak_c, PEAK_S, now)
            resistance_v = max(voltage_v - split_voltage(cell, now, False, parts), 0.0) / peak_c
            left = voltage_v - resistance_v * load.peak_c - t.voltage_min_v
            voltage_v += resistance_v * load.variance / rate_c
        heat = max(rate_c * (voltage_v - ocv_v), 0.0)

        share = 1.0 if left > 0.0 else last_left / (last_left - left + TINY)
        flowed = share * seconds * abs(mean_c) * (1.0 / 3600.0)
        energy += flowed * max(mix(last_v, voltage_v, 0.5 * share), 0.0)
        charge, time_s = charge + flowed, time_s + share * seconds
        if left <= 0.0:
            end_sigma = 0.0 if charging else parts[ERROR] * moved / (last_left - left + TINY)
            break
        last_v, last_left, last_c = voltage_v, left, rate_c
        for n in range(NOW.end):
            now[n] = ahead[n]

    by_soc = (start[NOW.soc_sigma] ** 2 + min(end_sigma, MOST_END_SIGMA) ** 2) * start[NOW.voltage] ** 2
    by_size = ((start[NOW.capacity_sigma] / start[NOW.capacity]) ** 2 + MODEL_SHARE**2) * energy**2
    return Left(energy, np.sqrt(by_soc * start[NOW.capacity] ** 2 + by_size), charge, time_s)
