"""What would mend a missed limit, going by the data's coverage, the validation runs and the cell model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socml.cell.model import CELL_FILE, CellModel, load_cell
from socml.cell.simulate import ocv_on_branch, simulate_voltage
from socml.data.dataset.runs import Run
from socml.estimators.base import Estimator
from socml.evaluation import scenarios
from socml.evaluation.coverage import Coverage, Extent, Span, width
from socml.evaluation.metrics import combine, run_rows
from socml.evaluation.next_tests import HARDER, SOC_MARGIN, WHOLE_DRIVE, next_tests
from socml.evaluation.wording import degrees, listed, soc_range, some_names
from socml.params import Params, load_params
from socml.params.presets import read_preset
from socml.registry.gate.checks import Measurements
from socml.registry.gate.diagnosis import MOST, Diagnosis
from socml.workspace.paths import Workspace

THOROUGH, WORSE_FIT = "thorough", 2.0
FAULT_SETTINGS = {
    "current_bias": ("bias_c", scenarios.BIAS_C),
    "sensor_noise": ("gain", scenarios.GAIN_ERROR),
    "aged_cell": ("capacity_loss", round(1 - scenarios.AGED_CAPACITY, 6)),
    "voltage_offset": ("offset_v", scenarios.VOLTAGE_OFFSET_V),
    "temperature_offset": ("offset_c", scenarios.TEMPERATURE_OFFSET_C),
    "late_voltage": ("late_s", scenarios.LATE_S),
    "stale_guess": ("stale_by", scenarios.STALE_BY),
    "glitch": ("glitch", -scenarios.GLITCH),
    "dropout": ("dropout_s", scenarios.DROPOUT_S),
}
"""The key under `faults` that trains for each scenario, and the size of that fault in the scenario."""
CHARGING_TESTS = {
    "charge_start": "a charge from empty to full at {} and your charger's rate, as `train`",
    "full_charge": "a charge to full at {} and your charger's rate, with an hour's rest after it, as `train`",
    "slow_cycles": "another C/20 discharge and charge at {}, both to the voltage limit, as `ocv`",
    "hidden_charge": "pulses with long rests through the whole range of SOC at {}, as `train`",
}
"""The test that shows the model more of what each of these scenarios asks."""


@dataclass(frozen=True, eq=False)
class Evidence:
    workspace: Workspace
    coverage: Coverage
    estimator: Estimator
    measured: Measurements

    @cached_property
    def params(self) -> Params:
        return load_params(self.workspace.params)

    @cached_property
    def cell(self) -> CellModel | None:
        return load_cell(self.workspace.cell) if (self.workspace.cell / CELL_FILE).is_file() else None

    def _misfits_mv(self, diagnosis: Diagnosis) -> tuple[float | None, float | None]:
        """The cell model's RMS error where the diagnosis points: on its runs, and on the training runs."""
        if self.cell is None:
            return None, None
        trained = [run for t in diagnosis.temperatures_c for run in self.coverage.training_near(t).runs]
        return _misfit_mv(self.cell, diagnosis.runs, diagnosis.soc), _misfit_mv(
            self.cell, trained, diagnosis.soc
        )

    def voltage_sentence(self, diagnosis: Diagnosis) -> str:
        """How well the voltage can tell the SOC where the error arises."""
        here_mv, trained_mv = self._misfits_mv(diagnosis)
        if self.cell is None or here_mv is None:
            return ""
        low_v, high_v = ocv_on_branch(
            self.cell, np.array(diagnosis.soc), np.full(2, diagnosis.temperatures_c[0])
        )
        slope_mv = 10 * (high_v - low_v) / width(diagnosis.soc)
        beside = (
            "no training run goes there"
            if trained_mv is None
            else f"{trained_mv:.0f} mV on the training runs"
        )
        return (
            f"In that range the OCV moves {slope_mv:.1f} mV per point, and the cell model misses the voltage "
            f"by {here_mv:.0f} mV RMS ({beside})."
        )

    def steps(self, diagnoses: Sequence[Diagnosis]) -> list[str]:
        """What takes only a change to a file comes before what takes a test in the lab."""
        failing_c = {t for diagnosis in diagnoses for t in diagnosis.temperatures_c}
        lacking = [str(test) for test in next_tests(self.coverage) if failing_c.intersection(test.affects_c)]
        is_charging = diagnoses[0].scenario in CHARGING_TESTS
        return [
            *self._fault_settings(diagnoses),
            *self._labels(diagnoses),
            *self._roles(failing_c),
            *lacking,
            *(self._by_charging if is_charging else self._by_validation)(diagnoses[0]),
        ]

    def _by_charging(self, worst: Diagnosis) -> Iterator[str]:
        place = degrees(worst.temperatures_c)
        if worst.runs[0].role != "test":
            yield (
                f"Check the labels of {some_names(run.name for run in worst.runs)} with `socml inspect`. "
                f"{worst.scenario} is in sample, so the version misses a limit on runs that it has seen."
            )
        yield f"Run {CHARGING_TESTS[worst.scenario].format(place)}."

    def _fault_settings(self, diagnoses: Sequence[Diagnosis]) -> Iterator[str]:
        faults = self.params.faults
        for scenario in dict.fromkeys(d.scenario for d in diagnoses if d.scenario in FAULT_SETTINGS):
            key, size = FAULT_SETTINGS[scenario]
            if not faults.share:
                yield "Set `faults.share` in params.yaml above 0. At 0, training and tuning meet no fault."
                return
            if (drawn := getattr(faults, key)) < size:
                yield (
                    f"Raise `faults.{key}` in params.yaml from {drawn:g} to its default, "
                    f"{type(faults).model_fields[key].default:g}. Training and tuning now meet a smaller "
                    f"fault than the {size:g} of {scenario}."
                )

    def _labels(self, diagnoses: Sequence[Diagnosis]) -> Iterator[str]:
        """An estimator that leaves a true start, with true readings, may be right and the label wrong."""
        limits = {
            run.name: min(check.limit for check in d.checks)
            for d in diagnoses
            if d.metric == "mae_pct" and d.runs[0].role == "test"
            for run in d.runs
        }
        doubtful = [
            row
            for row in self.measured.within("known_start")
            if row["run"] in limits and row["mae_pct"] > MOST * limits[row["run"]]
        ]
        if doubtful:
            names, mae_pct = some_names(r["run"] for r in doubtful), max(r["mae_pct"] for r in doubtful)
            yield (
                f"Check the labels of {names} with `socml inspect`. Even from the labelled start and with no "
                f"fault, the MAE is up to {mae_pct:.1f} points. "
                "In runs.csv, `start_soc` corrects a run's start, and `capacity_ah` an aged or another cell."
            )

    def _roles(self, failing_c: set[float]) -> Iterator[str]:
        """A test run keeps its role: a version that is trained on it would pass without being any better."""
        for t in sorted(failing_c):
            trained = self.coverage.training_near(t)
            for run in self.coverage.of("validation", at_c=t).runs:
                extent = Extent([run], trained.cell)
                further = {
                    "a higher rate": extent.peak_discharge_c > HARDER * trained.peak_discharge_c,
                    "a lower SOC": extent.soc[0] < trained.soc[0] - SOC_MARGIN,
                    "another temperature": t not in trained.temperatures_c,
                }
                if reached := [words for words, holds in further.items() if holds]:
                    yield (
                        f"In runs.csv, give {run.name} the role `train`, and a milder run the role "
                        f"`validation`. It reaches {listed(reached)} than the training runs at "
                        f"{degrees(trained.temperatures_c)}."
                    )
                    break

    def _by_validation(self, worst: Diagnosis) -> Iterator[str]:
        """Tuning can mend only what the validation runs show."""
        check, place = worst.checks[0], degrees(worst.temperatures_c)
        near = [run for t in worst.temperatures_c for run in self.coverage.fit.validation_near(t)]
        cases = scenarios.make_cases(dict.fromkeys(near), self.coverage.fit.cell.capacity_ah)
        rows = run_rows(self.estimator, [case for case in cases if case.scenario == worst.scenario])
        found, name = combine(rows).get(worst.metric), f"{worst.scenario}.{worst.metric}"
        another = f"another profile like {worst.runs[0].name} at {place}, {WHOLE_DRIVE}"
        if found is None:
            yield (
                f"Run {another}, as `validation`. No validation run there allows {worst.scenario}, so tuning "
                "cannot see it."
            )
        elif found <= check.limit:
            yield (
                f"Run {another}, as `train`. On the nearest validation runs {name} is {found:.3g}, within "
                "the limit, so the test runs hold something that the other runs lack."
            )
        else:
            here_mv, trained_mv = self._misfits_mv(worst)
            if here_mv and trained_mv and here_mv > WORSE_FIT * trained_mv:
                yield (
                    f"Run {another}, as `train`. The cell model fits that load {here_mv / trained_mv:.1f} "
                    "times worse than the training runs."
                )
            else:
                yield (
                    f"Run pulses with long rests through {soc_range(*worst.soc)} SOC at {place}, as `train`. "
                    "They separate the OCV from the voltage drop where the error arises."
                )
            if self._could_tune_longer():
                yield (
                    f"Tune for longer, with `socml preset {THOROUGH}`. On the nearest validation runs {name} "
                    f"is {found:.3g}, also over the limit, so tuning can see this error."
                )

    def _could_tune_longer(self) -> bool:
        preset = read_preset(THOROUGH)
        return any(getattr(self.params, key).trials < preset[key]["trials"] for key in preset)


def _misfit_mv(cell: CellModel, runs: Sequence[Run], soc: Span) -> float | None:
    errors_v = np.concatenate(
        [
            (simulate_voltage(cell, run.samples, run.soc) - run.samples[:, 1])[
                (soc[0] <= run.soc) & (run.soc <= soc[1])
            ]
            for run in runs
        ]
    )
    return 1000 * float(np.sqrt(np.mean(errors_v**2))) if len(errors_v) else None
