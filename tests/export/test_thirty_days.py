"""A simulated month of driving, charging and rest: the C's float32 beside Python's float64."""

from dataclasses import replace

import numpy as np
import pytest

from socml.cell.simulate import simulate_voltage
from socml.estimators.base import Limits
from socml.estimators.cdkf.state import AT, order
from socml.estimators.ensemble.members import Ensemble

DAY_S, DAYS = 86_400, 30
PARKED_DAYS = range(10, 24)
"""A fortnight with nothing but a drain of 0.001 C, which is 0.1 A from a 100 Ah cell."""


def enlarged(value, factor):
    """The same model, for `factor` such cells in parallel."""
    if hasattr(value, "_fields"):
        scales = {"capacity_ah": factor, "per_ampere": 1 / factor}
        return type(value)(
            *(v * scales[k] if k in scales else enlarged(v, factor) for k, v in value._asdict().items())
        )
    if not hasattr(value, "parameters"):
        return value
    changes = {"limits": Limits(*(bounds * [factor, 1, 1] for bounds in value.limits))}
    if isinstance(value, Ensemble):
        changes["members"] = tuple((key, enlarged(member, factor)) for key, member in value.members)
    return replace(value, parameters=enlarged(value.parameters, factor), **changes)


@pytest.fixture(scope="module")
def month(fitted, fit_data):
    """Samples for a 100 Ah cell, and its SOC."""
    random, drive = np.random.default_rng(0), fit_data.select("validation")[0]
    rate_c = np.zeros((DAYS, DAY_S))
    for day, rates in enumerate(rate_c):
        if day in PARKED_DAYS:
            rates[:] = -0.001
            continue
        for hour in (8, 17):
            start = random.integers(len(drive) - 1200)
            rates[3600 * hour :][:1200] = drive.samples[start : start + 1200, 0] / fit_data.cell.capacity_ah
        rates[3600 * 20 :][: round(-rate_c.sum() / 0.3)] = 0.3
    soc = 0.95 + np.cumsum(rate_c) / 3600
    seconds = np.arange(len(soc))
    temperature_c = 33 + 10 * np.sin(2 * np.pi * seconds / DAY_S) + 5 * np.sin(2 * np.pi * seconds / len(soc))
    samples = np.column_stack([100 * rate_c.ravel(), np.zeros(len(soc)), temperature_c])
    cell = enlarged(fitted("cdkf").estimator.parameters.cell, 100 / fit_data.cell.capacity_ah)
    samples[:, 1] = simulate_voltage(cell, samples, soc) + random.normal(0, 0.001, len(soc))
    return samples.astype(np.float32), soc


@pytest.mark.parametrize(
    "key",
    [
        "ensemble",
        *(pytest.param(key, marks=pytest.mark.long) for key in ("cdkf", "narx", "fnn", "narx_lstm")),
    ],
)
def test_float32_neither_drifts_nor_loses_the_covariance(key, month, fitted, library_of):
    small, (samples, truth) = fitted(key), month
    estimator = enlarged(small.estimator, 100 / small.cell.capacity_ah)
    library = library_of(replace(small, estimator=estimator, cell=replace(small.cell, capacity_ah=100.0)))
    at = AT
    size = order(at)
    root = {"cdkf": at.root, "ensemble": at.root + getattr(estimator.parameters, "offsets", [0])[0]}.get(key)

    single, double, gaps = library.start(0.95, 0.01), estimator.start(0.95, 0.01), []
    for day in np.split(samples, DAYS):
        found = library.run(day, single)
        soc, sigma, double = estimator.run(day, double)
        gaps.append(np.abs(found["soc"] - soc).max())
        assert not (found["flags"] & 4).any()
        np.testing.assert_allclose(found["soc_sigma"], sigma, rtol=0.02)
        if root is not None:
            factors = np.zeros((2, size, size))
            for factor, state in zip(factors, (single, double), strict=True):
                factor[np.tril_indices(size)] = state[root:][: size * (size + 1) // 2]
            # In the float64 factor's own coordinates, the float32 covariance is the identity.
            np.testing.assert_allclose(np.linalg.svd(np.linalg.solve(*factors[::-1]))[1], 1.0, atol=0.02)
    print(f"{key}: largest gap by day: {np.array2string(np.array(gaps), precision=1)}")
    assert max(gaps) < 1e-4
    if root is not None:
        assert abs(found["soc"][-1] - truth[-1]) < 0.02
