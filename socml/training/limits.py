"""The range of samples that a model was trained on, and the range that it accepts."""

import numpy as np

from socml.data.dataset import Dataset
from socml.estimators.base import Limits

MOST_C_RATE, MOST_OVER_TRAINED = 30.0, 3.0
VOLTAGE_SHARES = (0.5, 1.25)
TEMPERATURES_C = (-60.0, 120.0)


def sample_limits(data: Dataset) -> Limits:
    """Accepted is whatever a working cell could show, so only a broken sensor's reading is refused."""
    samples = np.concatenate([run.samples for run in data.select("train")])
    low, high = samples.min(axis=0), samples.max(axis=0)
    current_a = max(MOST_C_RATE * data.cell.capacity_ah, MOST_OVER_TRAINED * max(-low[0], high[0]))
    lowest = [-current_a, VOLTAGE_SHARES[0] * data.cell.voltage_min_v, TEMPERATURES_C[0]]
    highest = [current_a, VOLTAGE_SHARES[1] * data.cell.voltage_max_v, TEMPERATURES_C[1]]
    return Limits(np.array([low, high]), np.array([np.minimum(lowest, low), np.maximum(highest, high)]))
