import numpy as np
import pytest
from scipy.optimize import nnls

from socml.cell.evidence import SOCS, gather
from socml.cell.identify import identify, solve_bounded
from socml.cell.misfit import voltage_error
from socml.cell.model import HYSTERESIS, OCV, OHMIC, PAIR, REGRESSORS, SLOW_ERROR, load_cell, save_cell
from socml.cell.simulate import simulate_voltage
from socml.compute.hashing import value_hash
from socml.data.dataset.runs import Dataset
from socml.params.stages import IdentifySettings

INNER = (SOCS > 0.14) & (SOCS < 0.91)


def without(data, unwanted):
    return Dataset(data.cell, tuple(run for run in data.runs if not unwanted(run)))


def test_the_mean_of_slow_charge_and_discharge_is_the_ocv(known_data, true_cell):
    assert np.abs(gather(known_data).ocv - true_cell.table[:, :, OCV])[:, INNER].max() < 0.004


def test_identification_recovers_a_known_circuit(known_data, true_cell):
    cell = identify(gather(known_data), IdentifySettings())
    assert cell.table[:, INNER, OHMIC] == pytest.approx(true_cell.table[:, INNER, OHMIC], rel=0.05)
    assert all(voltage_error(cell, run)["rmse_mv"] < 2 for run in known_data.select("validation"))
    assert (cell.table[:, :, HYSTERESIS:] >= 0).all()
    assert (np.diff(cell.table[:, :, OCV]) >= 0).all()


@pytest.mark.parametrize(
    "unwanted",
    [lambda run: run.role == "ocv", lambda run: run.temperature_c > 20],
    ids=["no OCV", "one temperature"],
)
def test_a_small_lab_still_gets_a_cell_model(known_data, unwanted):
    data = without(known_data, unwanted)
    cell = identify(gather(data), IdentifySettings())
    assert all(voltage_error(cell, run)["rmse_mv"] < 5 for run in data.select("validation"))


def test_the_papers_circuit_has_constants_and_one_pair(known_data):
    cell = identify(gather(known_data), IdentifySettings(tables=False, rc_pairs=1, tau4_s=40))
    assert np.ptp(cell.table[:, :, HYSTERESIS:REGRESSORS], axis=1).max() == 0
    assert not cell.table[:, :, PAIR : PAIR + 3].any()
    assert cell.table[:, :, PAIR + 3].all()


def test_the_model_distrusts_itself_where_no_run_has_been(known_data):
    runs = [run if run.role == "ocv" else run.cut(0, len(run) // 2) for run in known_data.runs]
    error = identify(gather(Dataset(known_data.cell, tuple(runs))), IdentifySettings()).table[
        0, :, SLOW_ERROR
    ]
    assert np.interp(0.1, SOCS, error) > 10 * np.interp(0.8, SOCS, error)


def test_a_long_rest_leaves_only_ocv_and_hysteresis(true_cell):
    samples = np.tile([0.0, 0.0, 40.0], (30000, 1))
    samples[1:1801, 0] = -true_cell.capacity_ah
    voltage = simulate_voltage(true_cell, samples, 1 + np.cumsum(samples[:, 0]) / 7200)
    assert voltage[-1] == pytest.approx(np.interp(0.5, SOCS, true_cell.table[1, :, OCV]) - 0.008, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_the_bounded_solver_agrees_with_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(60, 20)), random.normal(size=60)
    found = solve_bounded(matrix.T @ matrix, matrix.T @ target, np.ones(20, bool))
    assert found == pytest.approx(nnls(matrix, target)[0], abs=1e-9)


def test_a_stored_cell_comes_back_exactly(true_cell, tmp_path):
    save_cell(true_cell, tmp_path)
    assert value_hash(load_cell(tmp_path)) == value_hash(true_cell)


def test_the_branches_may_come_in_two_files_beside_a_fast_charge(known_data, make_run):
    fast = make_run(np.r_[0.0, np.full(3600, 1.0)], 10.0, "ocv", first=0.0)
    halves = [half for run in known_data.select("ocv") for half in (run.cut(0, 36300), run.cut(36300))]
    data = Dataset(known_data.cell, (fast, *halves, *known_data.select("train")))
    assert gather(data).ocv == pytest.approx(gather(known_data).ocv)
