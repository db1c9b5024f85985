"""A trace of noise must not move the SOC, and a load beyond the table's must not move the capacity."""

import numpy as np
import pytest

from socml.cell.misfit import voltage_error, with_errors
from socml.cell.model import OCV, SLOW_ERROR, SLOW_PAIR
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import Dataset
from socml.estimators.cdkf.state import AT
from socml.evaluation.scenarios import Faults, make_cases
from socml.params.data import DataSettings
from socml.params.ensemble import EnsembleSettings
from socml.params.filters import CdkfSettings
from socml.params.stages import CellSettings, IdentifySettings
from socml.training.cdkf import make_cdkf
from socml.training.ensemble import make_ensemble
from socml.training.identify import untuned_cell


def ensemble_of(cell, data):
    leader = make_cdkf(cell, data, CdkfSettings())
    errors = np.ones((len(data.temperatures_c), 1))
    return make_ensemble((("cdkf", leader),), errors, data, EnsembleSettings())


def moved_by_noise(estimator, samples, state):
    noisy = samples.copy()
    noisy[:, 1] += 1e-4 * np.random.default_rng(0).normal(size=len(noisy))
    return np.abs(estimator.run(noisy, state).soc - estimator.run(samples, state).soc).max()


@pytest.fixture(scope="module")
def cdkf(true_cell, known_data):
    return make_cdkf(true_cell, known_data, CdkfSettings())


def test_a_reading_that_is_held_after_a_step_is_stuck_with_or_without_noise(cdkf, make_run):
    samples = make_run(np.r_[np.zeros(10), np.full(8, -2.0)], first=0.5).samples
    samples[10:, 1] = samples[9, 1]
    noisy = samples + 1e-4 * np.random.default_rng(0).normal(size=(18, 1)) * [0, 1, 0]
    clean_v, noisy_v = (cdkf.run(rows).state[AT.missed_voltage] for rows in (samples, noisy))
    assert clean_v > 0.15
    assert noisy_v == pytest.approx(clean_v, abs=0.04)


def test_a_voltage_that_a_charger_holds_is_not_stuck(cdkf, known_data):
    def missed_v(voltage_v):
        samples = np.column_stack(np.broadcast_arrays(np.linspace(2.0, 0.5, 900), voltage_v, 10.0))
        return cdkf.run(samples).state[AT.missed_voltage]

    assert missed_v(known_data.cell.voltage_max_v) < 0.001
    assert missed_v(3.8) > 0.02


def test_a_capacity_at_its_limit_is_held_and_restarts_nothing(cdkf, make_run, profile):
    down = profile(3)
    run = make_run(np.tile(np.r_[down, np.full(round(-down.sum() / 0.5), 0.5), np.zeros(1800)], 3))
    capacity_ah = cdkf.health(Faults(capacity=1.3).applied(run, 2.0)).capacity_ah
    assert capacity_ah.max() == pytest.approx(2.5)
    assert capacity_ah[capacity_ah.argmax() :].min() > 2.3


def test_the_fitted_ocv_rises_and_the_fit_keeps_its_accuracy(true_cell, known_data, make_run, profile):
    """This cell's voltage dips with the SOC, as a misplaced hysteresis makes it seem to."""
    table = true_cell.table.copy()
    table[:, :, OCV] -= 0.12 * np.exp(-(((true_cell.socs - 0.6) / 0.06) ** 2))
    dipping = true_cell._replace(table=table)
    runs = [make_run(profile(n), 10.0, role, cell=dipping) for n, role in enumerate(["train", "validation"])]
    cell = untuned_cell(Dataset(known_data.cell, tuple(runs)), IdentifySettings(nets={"enabled": False}))
    assert np.diff(cell.table[:, :, OCV]).min() >= 0.0
    assert voltage_error(cell, runs[0])["rmse_mv"] < 8


def test_a_temperature_without_a_validation_run_borrows_its_errors(true_cell, make_run, profile):
    table = true_cell.table.copy()
    table[:, :, SLOW_PAIR] *= 2.0
    train = [make_run(profile(0), t, "train") for t in (10.0, 40.0)]
    harder = make_run(profile(1), 40.0, "validation", cell=true_cell._replace(table=table))
    alone, borrowed = (
        with_errors(true_cell, train, runs).table[:, 12, SLOW_ERROR] for runs in ([], [harder])
    )
    assert alone[0] < 0.002
    # The cold cell has twice the resistance.
    assert borrowed[0] == pytest.approx(2 * borrowed[1], rel=0.05)
    assert borrowed[1] > 0.01


HARD_RUNS = {"uccs-a123-26650": "UDDS_P35", "leaf-cell": "cycles_2c"}


@pytest.fixture(scope="module", params=HARD_RUNS)
def on_a_hard_run(request, shared_data):
    """How far noise moves the SOC, and the highest capacity ratio, on a real run harder than any in training.

    The validation run is kept from the table's errors too, so it is as new as a test run.
    """
    data = prepare_dataset(shared_data / request.param, CellSettings(), DataSettings())[0]
    (hard,) = [found for found in data.select("validation") if HARD_RUNS[request.param] in found.name]
    near = [found for found in data.runs if found.role != "test" and found.temperature_c in (-15, 25, 35)]
    seen = Dataset(data.cell, tuple(found for found in near if found is not hard))
    ensemble = ensemble_of(untuned_cell(seen, IdentifySettings()), seen)
    moves, capacities_ah = [], []
    for case in make_cases([hard], data.cell.capacity_ah)[:2]:
        state = ensemble.start(case.guess, case.guess_sigma)
        moves.append(moved_by_noise(ensemble, case.samples, state))
        capacities_ah.append(ensemble.health(case.samples, state).capacity_ah.max())
    return max(moves), max(capacities_ah) / data.cell.capacity_ah


def test_on_a_hard_real_run_noise_moves_nothing_and_the_capacity_stays_far_from_its_limit(on_a_hard_run):
    moved, ratio = on_a_hard_run
    assert moved < 0.005
    assert ratio < 1.125
