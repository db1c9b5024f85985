"""Charges, slow loads and rests on a simulated LFP cell, with a cell model and nets fitted as a user's are.

The simulated cell is not the filter's own model: its hysteresis turns round smoothly, and its slow relaxation
grows like the root of the current.
"""

from dataclasses import replace

import numpy as np
import pytest

from socml.cell.evidence import closed
from socml.cell.misfit import voltage_residual
from socml.cell.model import SLOW_ERROR, CellNet
from socml.cell.simulate import table_rows
from socml.compute.jobs import Jobs
from socml.data.dataset.runs import CellFacts, Dataset, Run
from socml.evaluation.charging import charging_cases
from socml.evaluation.scenarios import Faults
from socml.params.ensemble import EnsembleSettings
from socml.params.filters import CdkfSettings
from socml.params.stages import CellNetSettings, FaultSettings, IdentifySettings
from socml.training.calibration import OVER_WEEKS
from socml.training.cdkf import make_cdkf
from socml.training.ensemble import make_ensemble
from socml.training.identify import fit_cell
from socml.training.lowpass import low_pass
from socml.training.tuning.objective import Validation

FACTS = CellFacts("LFP", True, 2.0, 2.5, 3.6)
GAP_V = 0.03


def lfp(rate_c, first=1.0, role="test", branch=None, seed=0):
    soc = first + np.r_[0.0, np.cumsum(rate_c[1:])] / 3600
    ocv_v = 3.22 + 0.06 * soc + 0.015 * np.tanh((soc - 0.7) / 0.04) - 0.5 * np.exp(-soc / 0.04)
    ocv_v += 0.25 * np.exp((soc - 1.0) / 0.012)
    lead, leads = 0.05 * ((1.0 if first > 0.9 else -1.0) if branch is None else branch), []
    for change in (rate_c / 3600).tolist():
        lead = min(max(lead + change, -0.05), 0.05)
        leads.append(lead)
    slow_c = low_pass(rate_c, 1 / 400, 1 - 1 / 400)
    voltage_v = ocv_v + GAP_V * np.sin(np.pi * (np.array(leads) + 0.05) / 0.2) ** 2 + 0.05 * rate_c
    voltage_v += 0.02 * low_pass(rate_c, 1 / 30, 1 - 1 / 30) + 0.03 * slow_c / np.sqrt(np.abs(slow_c) + 0.02)
    voltage_v += 0.0003 * np.random.default_rng(seed).normal(size=len(soc))
    samples = np.column_stack([rate_c * FACTS.capacity_ah, voltage_v, np.full(len(soc), 25.0)])
    return Run(f"{role} {seed}", role, 25.0, samples, soc)


def steady(rate_c, moved):
    return np.full(round(3600 * moved / abs(rate_c)), rate_c)


def rest(seconds):
    return np.zeros(seconds)


@pytest.fixture(scope="module")
def data(profile):
    slow = np.r_[rest(60), steady(-0.05, 0.99), rest(600), steady(0.05, 0.99), rest(600)]
    drives = [
        lfp(profile(n, 0.97), role=role, seed=n) for n, role in enumerate(["train", "train", "validation"])
    ]
    return Dataset(FACTS, (lfp(slow, role="ocv"), *drives))


@pytest.fixture(scope="module")
def fitted(data):
    return fit_cell(data, IdentifySettings(trials=0, nets=CellNetSettings(trials=2)), 0, Jobs())


@pytest.fixture(scope="module")
def ensemble(data, fitted):
    leader = make_cdkf(fitted[0], data, CdkfSettings())
    bare = make_ensemble((("cdkf", leader),), np.ones((1, 1)), data, EnsembleSettings())
    narrowest = bare.parameters._replace(sigma_scale=OVER_WEEKS.scale, sigma_floor=OVER_WEEKS.floor)
    return replace(bare, parameters=narrowest)


def inside(trace, soc):
    return np.mean(np.abs(trace.soc - soc) <= 3 * trace.soc_sigma)


def driven_to(ensemble, soc):
    run = lfp(np.r_[rest(60), steady(-0.5, 1.0 - soc), rest(1800)])
    return ensemble.run(run.samples, ensemble.start(1.0, 0.005)).state


def test_the_loop_and_the_net_each_bring_the_model_nearer_to_a_new_slow_cycle(fitted):
    cell, run = fitted[0], lfp(np.r_[0.0, steady(-0.07, 0.9), steady(0.07, 0.9)], seed=9)
    tables = cell._replace(voltage_net=CellNet(), error_net=CellNet())
    whole, no_net, no_loop = (
        np.abs(voltage_residual(model, run))[(run.soc > 0.2) & (run.soc < 0.9)].mean()
        for model in (cell, tables, tables._replace(branch_span=0.0))
    )
    assert whole < 0.002 and whole < 0.7 * no_net and no_net < 0.5 * no_loop


def test_each_net_has_its_study_and_its_curves(fitted):
    record = fitted[1]
    assert [len(study["trials"]) for study in record["studies"]] == [1, 2, 2]
    for net in ("voltage_net", "error_net"):
        losses = record["curves"][f"{net}.validation_loss"]
        assert min(losses) < losses[0]


@pytest.mark.parametrize(("rate_c", "temperature_c"), [(2.0, 25.0), (0.05, 0.0)])
def test_the_model_expects_a_larger_error_where_it_has_seen_nothing(fitted, rate_c, temperature_c):
    def expected_v(rate_c, temperature_c):
        run = lfp(steady(rate_c, 0.4), first=0.2)
        run.samples[:, 2] = temperature_c
        return table_rows(fitted[0], run.samples, run.soc)[-1, SLOW_ERROR]

    assert expected_v(rate_c, temperature_c) > 3 * expected_v(0.05, 25.0)


def test_a_count_that_misses_full_is_closed_over_its_charge():
    run = lfp(np.r_[0.0, steady(-0.5, 0.8), steady(0.5, 0.75), rest(10)])
    labels = np.r_[run.soc[:-10], np.ones(10)]
    soc = closed(Run("reset", "ocv", 25.0, run.samples, labels), FACTS).soc
    assert np.abs(np.diff(soc)).max() < 1.1 * 0.5 / 3600
    assert np.array_equal(soc[: soc.argmin()], labels[: soc.argmin()]) and soc[-1] == 1.0


@pytest.mark.parametrize(("scenario", "most"), [("slow_cycles", 0.01), ("charge_start", 0.06)])
def test_it_follows_slow_charges(ensemble, data, scenario, most):
    cases = charging_cases(data.select("ocv"), FACTS, scenario)
    traces = [case.trace(ensemble) for case in cases]
    assert (
        np.mean([np.abs(case.error(trace)).mean() for case, trace in zip(cases, traces, strict=True)]) < most
    )
    assert np.mean([inside(trace, case.soc) for case, trace in zip(cases, traces, strict=True)]) > 0.9


@pytest.mark.parametrize("guess", [0.2, 0.65, 0.85])
@pytest.mark.parametrize("offset_v", [0.0, -0.02])
def test_a_finished_charge_means_full_whatever_was_believed(ensemble, guess, offset_v):
    """No run holds a charge at this rate."""
    taper = np.exp(-np.arange(500) / 150)
    run = lfp(np.r_[steady(1.0, 0.15 - taper.sum() / 3600), taper, rest(600)], first=0.85, branch=1.0)
    run.samples[-1100:-600, 1] = FACTS.voltage_max_v
    for estimator in (ensemble, ensemble.parts[0]):
        trace = estimator.health(Faults(offset_v=offset_v).applied(run, 2.0), estimator.start(guess, 0.005))
        assert trace.soc[-600:].min() > 0.985
        assert trace.capacity_ah[-1] == pytest.approx(2.0, rel=0.15)


def test_a_rest_above_the_whole_table_is_full_and_sure(ensemble):
    leader = ensemble.parts[0]
    samples, state = np.tile([0.0, FACTS.voltage_max_v, 25.0], (120, 1)), leader.start()
    state = leader.run(samples[:1], state).state
    state[leader.layout.root] = 0.2
    trace = leader.run(samples, state)
    assert trace.soc[-1] > 0.99 and trace.soc_sigma[-1] < 0.005


def test_braking_at_the_voltage_limit_is_no_finished_charge(ensemble):
    run = lfp(np.r_[rest(60), steady(-1.0, 0.4), np.full(20, 0.1), steady(-1.0, 0.1)])
    run.samples[1500:1520, 1] = FACTS.voltage_max_v
    assert np.abs(ensemble.run(run.samples, ensemble.start(1.0, 0.005)).soc - run.soc).max() < 0.03


@pytest.mark.parametrize("capacity", [0.7, 0.85, 1.0])
def test_full_to_empty_measures_the_capacity(ensemble, capacity):
    run = lfp(np.r_[rest(60), steady(-1.0, 0.98), rest(900)])
    trace = ensemble.health(Faults(capacity=capacity).applied(run, 2.0))
    assert trace.capacity_ah[-1] == pytest.approx(2.0 * capacity, rel=0.04)


QUIET = {
    "a steady load": (steady(-0.2, 0.8), 0.98),
    "a slow load": (steady(-0.05, 0.8), 0.98),
    "parked": (rest(300_000), 0.6),
    "on float": (np.r_[steady(0.1, 0.08), rest(300_000)], 0.92),
}


@pytest.mark.parametrize("use", QUIET)
@pytest.mark.parametrize("bias_c", [0.0, 0.01])
def test_a_noisy_current_is_no_evidence_of_health(ensemble, use, bias_c):
    run = lfp(*QUIET[use])
    exact, noisy = (
        ensemble.health(Faults(bias_c=bias_c, noise_c=(noise_c, noise_c)).applied(run, 2.0))
        for noise_c in (1e-4, 0.01)
    )
    assert noisy.resistance_ratio[-1] == pytest.approx(exact.resistance_ratio[-1], abs=0.05)
    assert noisy.capacity_ah[-1] == pytest.approx(exact.capacity_ah[-1], rel=0.03)


@pytest.mark.parametrize("idle_s", [0, 1, 3, 30])
def test_the_band_shows_a_charge_during_sleep(ensemble, profile, idle_s):
    run = lfp(np.r_[rest(idle_s), profile(5, 0.3)[1:]], first=0.8, branch=1.0)
    trace = ensemble.run(run.samples, ensemble.wake(driven_to(ensemble, 0.3), 8 * 3600))
    assert inside(trace, run.soc) > 0.95 and abs(trace.soc[-1] - run.soc[-1]) < 0.08


@pytest.mark.parametrize("idle_s", [0, 30])
def test_a_sleep_without_a_charge_keeps_the_soc(ensemble, profile, idle_s):
    run = lfp(np.r_[rest(idle_s), profile(5, 0.2)[1:]], first=0.5)
    trace = ensemble.run(run.samples, ensemble.wake(driven_to(ensemble, 0.5), 8 * 3600))
    assert np.abs(trace.soc - run.soc).mean() < 0.03 and inside(trace, run.soc) > 0.99


def test_the_band_shows_a_current_that_reads_as_zero(ensemble):
    run = lfp(np.r_[rest(60), steady(-0.5, 0.35), rest(3600), steady(-0.015, 0.3)])
    run.samples[np.abs(run.samples[:, 0]) < 0.02 * 2.0, 0] = 0.0
    assert inside(ensemble.run(run.samples, ensemble.start(1.0, 0.005)), run.soc) > 0.99


@pytest.mark.parametrize(("before", "after"), [(0.3, 0.85), (0.85, 0.4)])
def test_a_cell_that_is_swapped_without_a_gap_widens_the_band(ensemble, before, after):
    run = lfp(np.r_[rest(900), steady(-0.5, 0.1)], first=after)
    trace = ensemble.run(run.samples, driven_to(ensemble, before))
    assert trace.soc_sigma[120] > 0.03
    assert (np.abs(trace.soc - run.soc) <= 3 * trace.soc_sigma)[600:].all()


def test_only_a_validation_cycle_between_the_knees_is_repeated(data, fitted):
    def repeated(first, back):
        run = lfp(np.r_[0.0, steady(-1.0, 0.5), steady(1.0, back)], first, "validation")
        runs = (*data.select("train"), run)
        return Validation.whole(Dataset(FACTS, runs), FaultSettings(), fitted[0]).repeated

    (cycles,) = repeated(0.8, 0.55)
    assert len(cycles) > 4 * 3500 and np.abs(np.diff(cycles.soc)).max() < 0.004
    assert not repeated(1.0, 0.5) and not repeated(0.8, 0.3)
