import numpy as np
import pytest

from socml.data.dataset.runs import CellFacts
from socml.errors import SocmlError
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.forecast import forecast
from socml.estimators.store import Model
from socml.evaluation.horizons import forecast_errors
from socml.evaluation.scenarios import make_cases
from socml.params.filters import DffAekfSettings
from socml.training.ekf.filter import fit
from socml.training.method import Context

FACTS = CellFacts("lossy", True, 2.0, 2.8, 4.3, coulombic_efficiency=0.9)
COUNTER = Model("coulomb", Coulomb(Counting.of(FACTS)), FACTS, (25.0,))
HALF = COUNTER.estimator.start(0.5, 0.01)


@pytest.fixture(scope="module")
def model(thevenin):
    cell = thevenin()
    found = fit(Context("dff_aekf", cell.dataset(), cell=cell.ocv_model()), DffAekfSettings(trials=0))
    return Model("dff_aekf", found.estimator, cell.facts, (25.0,))


def test_it_counts_the_plan_with_the_cells_efficiency_and_grows_less_sure():
    ahead = forecast(COUNTER, HALF, [-2.0] * 900 + [2.0] * 900)
    assert ahead.soc[[899, -1]] == pytest.approx([0.25, 0.25 + 0.9 * 0.25])
    assert ahead.soc_sigma[-1] == pytest.approx(np.hypot(0.01, 0.02 * 0.25))
    assert np.all(np.diff(ahead.soc_sigma) >= 0)


def test_it_stays_within_the_cell_and_takes_an_empty_plan():
    assert forecast(COUNTER, HALF, [-2.0] * 3600).soc[-1] == 0.0
    assert len(forecast(COUNTER, HALF, []).soc) == 0


def test_it_continues_from_what_the_estimator_found(model, thevenin):
    run = thevenin().run(10)
    state = model.estimator.run(run.samples[:1000]).state
    kept, plan = state.copy(), run.samples[1000:2800]
    assert np.abs(forecast(model, state, plan[:, 0]).soc - run.soc[1000:2800]).max() < 0.005
    stepped = forecast(model, state, plan[:, 0], voltage_v=plan[:, 1], temperature_c=25.0)
    assert np.array_equal(stepped.soc, model.estimator.run(run.samples[:2800]).soc[1000:])
    assert np.array_equal(state, kept)


@pytest.mark.parametrize(
    ("state", "plan", "options", "message"),
    [
        (COUNTER.estimator.start(), [1.0], {}, "no SOC yet"),
        (HALF[:2], [1.0], {}, "state has shape"),
        (HALF, [1.0, np.nan], {}, "nan at position 1"),
        (HALF, ["much"], {}, "not an array of numbers"),
        (HALF, [[1.0, 3.7, 25.0]], {}, "one value a second"),
        (HALF, [1.0], {"plan_error": -1}, "from 0 to 1"),
        (HALF, [1.0], {"voltage_v": 3.7}, "both, or neither"),
        (HALF, [1.0], {"voltage_v": [3.7, 3.7], "temperature_c": 25}, "for each"),
    ],
)
def test_bad_input_is_refused(state, plan, options, message):
    with pytest.raises(SocmlError, match=message):
        forecast(COUNTER, state, plan, **options)


def test_under_a_biased_sensor_the_error_grows_by_the_bias_and_counting_is_worse(model, thevenin):
    cell = thevenin()
    cases = [case for case in make_cases([cell.run(11)], 2.0) if case.scenario == "current_bias"]
    rows = {row["horizon_s"]: row for row in forecast_errors(model, cases, cell.ocv_model())}
    # 0.02 C for half an hour is one point.
    assert rows[1800]["forecast_mae_pct"] - rows[10]["forecast_mae_pct"] == pytest.approx(1.0, abs=0.2)
    assert all(row["forecast_mae_pct"] < row["counting_mae_pct"] for row in rows.values())
    # This cell model has no resistance, so stepping the filter on its voltage must mislead it.
    assert rows[1800]["stepped_mae_pct"] > 2 * rows[1800]["forecast_mae_pct"]


def test_an_exact_counter_forecasts_without_error(thevenin):
    cell = thevenin()
    exact = Model("coulomb", Coulomb(Counting.of(cell.facts)), cell.facts, (25.0,))
    rows = forecast_errors(exact, make_cases([cell.run(12).cut(0, 1000)], 2.0)[:1])
    assert [row["horizon_s"] for row in rows] == [10, 60, 300]
    assert max(row["forecast_mae_pct"] + row["counting_mae_pct"] for row in rows) < 1e-9
