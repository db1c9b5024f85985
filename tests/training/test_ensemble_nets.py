"""The nets of an ensemble that weighs hypotheses: their training, their choice and their shares."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from socml.data.dataset.runs import Dataset
from socml.estimators.base import SOC
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.ensemble.blend import FOUND
from socml.estimators.ensemble.findings import EVERY_S, record, shares
from socml.estimators.ensemble.hypotheses import COUNT
from socml.estimators.footprint import footprint
from socml.estimators.narx.residual import EXOGENOUS, INPUTS, OUTPUTS, ResidualNarx
from socml.evaluation.metrics import mean_mae_pct
from socml.evaluation.scenarios import make_case
from socml.evaluation.sources import sources
from socml.params import Params
from socml.params.ensemble import EnsembleSettings
from socml.params.filters import CdkfSettings
from socml.params.stages import FaultSettings
from socml.training import ensemble as training
from socml.training.cdkf import make_cdkf
from socml.training.coverage import measure_coverage
from socml.training.method import Context
from socml.training.narx.residual import as_stretches, recorded, with_residual
from socml.training.narx.residual_module import ClosedLoop
from socml.training.selection import NO_GAIN, select_nets
from socml.training.tuning.objective import Validation
from socml.training.weighing import Rows, _as_member, with_member

COUNTER = Coulomb(Counting(2.0, 1.0))


@pytest.fixture(scope="module")
def leader(true_cell, known_data):
    return make_cdkf(true_cell, known_data, CdkfSettings())


@pytest.fixture(scope="module")
def bare(leader, true_cell, known_data):
    """It has seen drives alone."""
    ensemble = training.make_ensemble((("cdkf", leader),), np.ones((2, 1)), known_data, EnsembleSettings())
    coverage = measure_coverage(true_cell, Dataset(known_data.cell, tuple(known_data.select("train"))))
    return replace(ensemble, parameters=ensemble.parameters._replace(coverage=coverage))


@pytest.fixture(scope="module")
def net():
    random, zeros = np.random.default_rng(0), np.zeros(EXOGENOUS)
    hidden, head = random.normal(0, 0.3, (1, 5, EXOGENOUS + 1)), random.normal(0, 0.3, (1, OUTPUTS, 6))
    return ResidualNarx(hidden, head, zeros, zeros, np.array([0.3, 0.8]))


@pytest.fixture(scope="module")
def whole(bare, net):
    return with_member(with_residual(bare, net), "counter", COUNTER, np.array([500.0, 2000.0]))


@pytest.fixture(scope="module")
def drive(make_run, profile):
    return make_run(profile(7), 25.0).cut(300, 2300)


def test_the_shares_add_up_to_the_output(whole, drive):
    for length in (1, 51, 1001):
        samples, start = drive.samples[:length], whole.start(drive.soc[0] + 0.01, 0.02)
        trace, found = whole.run(samples, start), record(whole, samples, start).found[-1:]
        share = {key: value[0] for key, value in shares(whole, found).items()}
        assert list(share) == ["cdkf", "coulomb", "residual_narx", "counter"]
        assert sum(share.values()) == pytest.approx(1.0) and min(share.values()) >= 0.0
        first, residual = found[0, FOUND.soc], found[0, FOUND.residual]
        counter = trace.state[whole.parameters.offsets[1] + SOC]
        assert trace.soc[-1] - first == pytest.approx(
            share["residual_narx"] * residual + share["counter"] * (counter - first), abs=1e-12
        )
    assert min(share["residual_narx"], share["counter"]) > 0.01


def test_the_counts_share_is_how_far_the_output_follows_it(bare, drive):
    start = bare.start(drive.soc[0], 0.005)
    state = bare.run(drive.samples[:3], start).state
    share = shares(bare, record(bare, drive.samples[3:4], state).found)["coulomb"][0]
    moved = state.copy()
    moved[COUNT.counted] += 1e-4
    followed = bare.step(moved, drive.samples[3])[0].soc - bare.step(state, drive.samples[3])[0].soc
    assert share > 0.3 and followed / 1e-4 == pytest.approx(share, abs=0.03)


def test_a_net_that_is_switched_off_has_no_share(whole, drive):
    p = whole.parameters
    off = p._replace(weights=0 * p.weights, residual=p.residual._replace(weights=np.zeros(2)))
    found = training.measured_shares(replace(whole, parameters=off), [make_case("blind_start", drive, 2.0)])
    assert found["share.residual_narx"] == 0.0 and found["share.counter"] < 1e-6
    assert found["share.cdkf"] + found["share.coulomb"] == pytest.approx(1.0)


@pytest.mark.parametrize(("rate_c", "temperature_c"), [(0.5, 25.0), (-0.05, 25.0), (-0.8, -10.0)])
def test_nets_have_no_say_where_the_training_runs_have_not_been(whole, bare, make_run, rate_c, temperature_c):
    run = make_run(np.full(3000, rate_c), temperature_c, first=0.3 if rate_c > 0 else 0.55)
    with_nets, without = (e.run(run.samples, e.start(run.soc[0], 0.02)).soc[2000:] for e in (whole, bare))
    assert with_nets == pytest.approx(without, abs=1e-9)


def test_the_residual_narx_has_no_say_beyond_the_range_of_its_inputs(bare, net, drive):
    # The range of the sustained current is -0.2 to 0.2.
    ensemble = with_residual(bare, net._replace(per_half_width=5.0 * np.eye(EXOGENOUS)[INPUTS.sustained]))
    found = record(ensemble, np.r_[drive.samples[:1] * [0, 1, 1], drive.samples], ensemble.start()).found
    say, covered = found[:, FOUND.residual_say], found[:, FOUND.covered]
    sustained = np.abs(found[:, FOUND.inputs + INPUTS.sustained])
    assert say[sustained < 0.2].max() > 0.3 and (say == covered)[sustained < 0.2].all()
    assert covered[sustained > 0.3].max() == 1.0 and not say[sustained > 0.3].any()


def test_the_module_that_is_trained_is_the_kernel_in_closed_loop(bare, net, drive):
    case, ensemble = make_case("blind_start", drive, 2.0), with_residual(bare, net)
    stretches = as_stretches(recorded(bare, [case], np.ones(1)), len(drive) // EVERY_S // 2)
    module, state, answers = ClosedLoop([net.hidden[0], net.head[0]]), None, []
    for stretch in torch.tensor(stretches.inputs):
        answer, state = module(stretch[None], state)
        answers += answer[0].tolist()
    wanted = record(ensemble, drive.samples, ensemble.start()).found[:, FOUND.residual]
    assert np.abs(wanted).max() > 0.003 and answers == pytest.approx(wanted, abs=1e-6)


def test_calibration_judges_weights_as_the_step_applies_them(bare, net, whole, known_data):
    cases = Validation.whole(known_data, FaultSettings()).cases()[:16]
    assert any(np.isnan(case.samples).any() for case in cases)
    rows = Rows.of(with_residual(bare, net), cases)
    estimate = rows.residual()(rows.without_nets, net.weights @ rows.temperatures)
    estimate = rows.member(COUNTER)(estimate, whole.parameters.weights[:, 1] @ rows.temperatures)
    wanted = np.concatenate([case.trace(whole).soc[::EVERY_S] for case in cases])
    # Calibration sees a member's reported SOC, which is held within 0 to 1, and the step sees its own.
    t = bare.parts[0].parameters.thresholds.ensemble
    reported = np.concatenate([_as_member(COUNTER, case, t)[0] for case in cases])
    within = (reported > 0) & (reported < 1)
    assert within.mean() > 0.5
    assert estimate.soc.clip(0, 1)[within] == pytest.approx(wanted[within], abs=1e-4)


def test_a_candidate_joins_only_if_it_lowers_the_error_and_fits(bare, drive):
    # The count is told to doubt a guess that is exact, so a plain counter knows better than the ensemble.
    offset = replace(drive, samples=drive.samples + np.array([0.0, 0.004, 0.0]))
    cases = [make_case("offset_start", offset, 2.0, guess=drive.soc[0])]
    candidates = {"wrong": Coulomb(Counting(-0.1, 1.0)), "exact": COUNTER}
    settings = EnsembleSettings(member_trust=100)
    chosen, figures = select_nets(bare, candidates, cases, settings)
    assert [key for key, _ in chosen.members] == ["cdkf", "exact"] and figures["left_out.wrong"] == NO_GAIN
    assert mean_mae_pct(chosen, cases) < 0.9 * mean_mae_pct(bare, cases)
    assert figures["mae_pct.without.exact"] == pytest.approx(mean_mae_pct(bare, cases), rel=0.05)

    tight = EnsembleSettings(member_trust=100, budget={"state_bytes": footprint(chosen).state_bytes - 1})
    chosen, figures = select_nets(bare, candidates, cases, tight)
    assert len(chosen.members) == 1 and figures["left_out.exact"].startswith("over budget: state_bytes")


def test_the_residual_narx_lowers_the_error_and_the_report_shows_its_share(leader, true_cell, known_data):
    context = Context("ensemble", known_data, cell=true_cell, trained={"cdkf": leader})
    small = {"pieces": 10, "open_loop_epochs": 2, "closed_loop_epochs": 2}
    fit = training.fit(context, EnsembleSettings(trials=0, residual_narx=small))
    plain = training.fit(context, EnsembleSettings(trials=0, members=("cdkf",)))
    assert plain.estimator.state_size < fit.estimator.state_size and not plain.curves
    assert fit.chosen["mae_pct.ensemble"] < 0.99 * plain.chosen["mae_pct.ensemble"]
    assert fit.chosen["mae_pct.without_nets"] == pytest.approx(plain.chosen["mae_pct.ensemble"], rel=0.05)
    assert {name.split(".")[0] for name in fit.curves} == {"open_loop", "closed_loop"}

    table = sources(fit.chosen)
    assert [row.key for row in table.rows] == ["cdkf", "coulomb", "residual_narx"]
    assert table.temperatures == ["10", "40"] and table.rows[2].share > 0.1
    assert np.sum([row.shares_by_temperature for row in table.rows], axis=0) == pytest.approx([1.0, 1.0])
    assert set(table.settings) == {"tested_log_odds", "sigma_scale", "sigma_floor"}


def test_a_net_that_is_switched_off_leaves_the_default_candidates():
    assert Params().needs("ensemble") == ("cdkf", "narx", "narx_lstm", "fnn")
    written = Params().model_dump() | {"narx_lstm": {"enabled": False}}
    assert Params(**written).needs("ensemble") == ("cdkf", "narx", "fnn")
    with pytest.raises(ValueError, match="cannot lead"):
        EnsembleSettings(members=("residual_narx", "cdkf"))
