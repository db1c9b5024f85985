"""Random drives for the simulated cell: a car follows trips between stops, and its power sets the current."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MASS_KG, DRAG_N_PER_MS2, ROLLING, GRAVITY = 1600.0, 0.4, 0.011, 9.81
EFFICIENCY, RECOVERED, ACCESSORIES_W = 0.88, 0.6, 300.0
PEAK_C, SUSTAINED_C, REGENERATION_C = 2.2, 1.25, 1.0
LONGEST_S = 9000


class Road(NamedTuple):
    speed_ms: tuple[float, float]
    trip_s: tuple[int, int]
    stop_s: tuple[int, int]
    grade: float


TOWN = Road((7, 16), (25, 90), (8, 45), 0.01)
COUNTRY = Road((16, 26), (90, 260), (10, 70), 0.015)
MOUNTAIN = Road((12, 22), (120, 330), (15, 90), 0.05)
MOTORWAY = Road((26, 34), (150, 320), (40, 160), 0.005)

KINDS = {
    "mixed": ((TOWN, MOTORWAY, TOWN, MOUNTAIN, COUNTRY), 0.76),
    "hills": ((MOUNTAIN, MOUNTAIN, COUNTRY), 0.78),
    "commute": ((TOWN, TOWN, TOWN, COUNTRY, TOWN, TOWN, MOTORWAY), 0.85),
}
"""The roads that each kind of drive takes in turn, and its mean C-rate."""


def trip_power_w(road: Road, random: np.random.Generator) -> Array:
    """From standing to standing, then a stop, which is a true rest half of the time."""
    seconds, speeds, wanted = int(random.integers(*road.trip_s)), [0.0], random.uniform(*road.speed_ms)
    while len(speeds) < seconds or speeds[-1] > 0:
        if random.random() < 0.04:
            wanted = random.uniform(*road.speed_ms)
        change = np.clip(0.15 * (wanted - speeds[-1]) + random.normal(0, 0.08), -1.2, 1.4)
        speeds.append(max(0.0, speeds[-1] + (change if len(speeds) < seconds else -1.3)))
    speed = np.array(speeds)
    grade = road.grade * np.sin(np.cumsum(speed) / random.uniform(150, 500) + random.uniform(0, 2 * np.pi))
    force = MASS_KG * (np.gradient(speed) + GRAVITY * (ROLLING + grade)) + DRAG_N_PER_MS2 * speed**2
    power = force * speed * np.where(force > 0, 1 / EFFICIENCY, RECOVERED) + ACCESSORIES_W
    stop = np.full(random.integers(*road.stop_s), random.choice([0.0, ACCESSORIES_W]))
    return np.concatenate([power, stop])


def drive_c_rate(kind: str, random: np.random.Generator, start: float, depth: float) -> Array:
    """C-rates a second apart, negative on discharge, from one depth of discharge to another."""
    roads, mean_c = KINDS[kind]
    trips: list[Array] = []
    while sum(map(len, trips)) < LONGEST_S:
        trips.append(trip_power_w(roads[len(trips) % len(roads)], random))
    power = np.concatenate(trips)
    scale = mean_c / power.mean()
    for _ in range(5):
        scale *= mean_c / np.clip(scale * power, -REGENERATION_C, PEAK_C).mean()
    drawn, recent_c, rates = start, 0.0, []
    for wanted_c in scale * power:
        # As a BMS would, allow no regeneration into a full cell, and less power from a nearly empty one
        # or after a long pull, which would also drain the electrolyte beyond what the model can describe.
        room, left = np.clip((drawn - 0.03) / 0.25, 0, 1), np.clip((1.05 - drawn) / 0.25, 0.4, 1)
        most_c = min(PEAK_C * left, SUSTAINED_C + 3 * (SUSTAINED_C - recent_c))
        rates.append(-np.clip(wanted_c, -REGENERATION_C * room, most_c))
        recent_c += (-rates[-1] - recent_c) / 40
        drawn -= rates[-1] / 3600
        if drawn >= depth:
            break
    return np.array(rates)
