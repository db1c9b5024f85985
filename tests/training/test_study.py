import optuna
import pytest
from optuna.distributions import FloatDistribution

from socml.compute.jobs import Jobs
from socml.compute.pools import SerialPool
from socml.errors import SocmlError
from socml.training.tuning.study import Study, run_studies


def parabola(trial, centre):
    error = (trial.params["x"] - centre) ** 2
    trial.report(error, 0)
    if trial.should_prune():
        raise optuna.TrialPruned
    return error + 0.01 * trial.params["y"], {"x": trial.params["x"]}


def study(seed=0, trials=20, centre=0.3):
    space = {"x": FloatDistribution(-1, 1), "y": FloatDistribution(0, 1)}
    return Study("parabola", parabola, (centre,), space, {"x": 2.0, "y": 0.5, "fixed": 7}, trials, seed)


class Watched(SerialPool):
    """Counts the jobs that it runs, and can die after some, or finish them backwards."""

    def __init__(self, most=None, backwards=False):
        self.ran, self.most, self.backwards = 0, most, backwards

    def completed(self, jobs):
        results = list(super().completed(jobs))
        for result in reversed(results) if self.backwards else results:
            if self.ran == self.most:
                raise KeyboardInterrupt
            self.ran += 1
            yield result


def test_a_study_improves_prunes_and_ranks_its_parameters():
    (best,) = run_studies([study()], Jobs(), "test")
    assert best.params["x"] == best.fitted["x"] == pytest.approx(0.3, abs=0.15)
    assert best.params["fixed"] == 7
    assert {trial["state"] for trial in best.record["trials"]} == {"complete", "pruned"}
    assert best.record["importances"].keys() == {"x", "y"}


def test_without_trials_the_settings_are_taken_as_given():
    assert run_studies([study(trials=0)], Jobs(), "test")[0].params == {"x": 2.0, "y": 0.5, "fixed": 7}


def test_the_seed_alone_decides_the_trials():
    alone = run_studies([study()], Jobs(), "test")[0]
    beside, other = run_studies([study(), study(seed=1)], Jobs(Watched(backwards=True)), "test")
    assert alone.record == beside.record != other.record


def test_a_killed_study_resumes_without_repeating_a_trial(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run_studies([study()], Jobs(Watched(most=7), tmp_path), "test")
    pool = Watched()
    (resumed,) = run_studies([study()], Jobs(pool, tmp_path), "test")
    assert pool.ran == 13
    assert resumed.record == run_studies([study()], Jobs(), "test")[0].record


def test_other_data_other_code_or_a_damaged_result_is_not_recalled(tmp_path):
    pool = Watched()
    run_studies([study(trials=1)], Jobs(pool, tmp_path), "test")
    next(tmp_path.iterdir()).write_text('{"res')
    run_studies([study(trials=1)], Jobs(pool, tmp_path), "test")
    run_studies([study(trials=1, centre=0.0)], Jobs(pool, tmp_path), "test")
    run_studies([study(trials=1)], Jobs(pool, tmp_path, "newer"), "test")
    assert pool.ran == 4


def test_a_study_with_no_finite_trial_says_so():
    with pytest.raises(SocmlError, match="no trial gave a finite error"):
        run_studies([study(trials=0, centre=float("nan"))], Jobs(), "test")
