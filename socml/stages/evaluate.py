"""Score every trained estimator on the test runs, and write the metrics and the report."""

from socml.cell.model import load_cell
from socml.compute.cores import Cores, using
from socml.compute.pools import local_workers
from socml.compute.progress import Progress, say
from socml.data.dataset.runs import load_dataset
from socml.errors import SocmlError
from socml.estimators.store import Model, load_model
from socml.evaluation.baseline import resetting_counter
from socml.evaluation.charging import missing_sentence
from socml.evaluation.coverage import Coverage
from socml.evaluation.health import CYCLES, health_tracker, learning
from socml.evaluation.horizons import forecast_errors
from socml.evaluation.metrics import RESETTING
from socml.evaluation.next_tests import coverage_text
from socml.evaluation.omissions import omissions
from socml.evaluation.report import Report, write_report
from socml.evaluation.results import evaluate, measure_cost
from socml.evaluation.scenarios import CHARGING_SCENARIOS
from socml.evaluation.tables import leaderboard_text, write_tables
from socml.evaluation.wording import paragraph
from socml.params import Params
from socml.training.augmentation import simulated_run
from socml.workspace.files import read_json
from socml.workspace.lineage import read_lineage
from socml.workspace.paths import Workspace

ROOM_C = 25.0


def run(workspace: Workspace, params: Params) -> None:
    settings, folders = params.evaluate, workspace.trained()
    test, cell = load_dataset(workspace.prepared, "test"), load_cell(workspace.cell)
    if not test.runs:
        raise SocmlError(
            f"{workspace.raw / 'runs.csv'}: lists no test run. Give a drive cycle the role `test`."
        )
    if not folders:
        raise SocmlError(f"{workspace.root / 'models'}: holds no trained estimator. Run `dvc repro`.")
    models = {key: load_model(folder) for key, folder in folders.items()}
    workers, fit_data = local_workers(params.compute), load_dataset(workspace.prepared)
    baseline = Model(RESETTING, resetting_counter(cell, fit_data), test.cell, tuple(fit_data.temperatures_c))
    results = evaluate(models | {RESETTING: baseline}, test, settings.headline, workers, fit_data.runs)
    write_tables(results, workspace.reports, settings.trace_points)

    learned = None
    if tracker := health_tracker(results):
        temperature_c = min(fit_data.temperatures_c, key=lambda t: abs(t - ROOM_C))
        # Not the settings' seed, on which this stage does not depend.
        learned = learning(
            results, tracker, test.runs, simulated_run(cell, fit_data, temperature_c, CYCLES, [0])
        )

    ahead = [key for key in dict.fromkeys([results.headline, *settings.forecast]) if key in models]
    forecasts = {}
    with using(Cores(workers)), Progress("forecasts", len(ahead)) as progress:
        for key in ahead:
            forecasts[key] = forecast_errors(models[key], results.cases, cell)
            progress.advance()
    report = Report(
        results,
        costs={
            key: measure_cost(s.model.estimator, test.runs[0].samples) for key, s in results.scores.items()
        },
        forecasts={key: rows for key, rows in forecasts.items() if rows},
        cell=cell,
        fit_data=fit_data,
        identification=read_json(workspace.cell / "training.json"),
        training={key: read_json(folder / "training.json") for key, folder in folders.items()},
        checks=read_json(workspace.prepared / "checks.json"),
        lineage=read_lineage(workspace),
        learning=learned,
        coverage=Coverage(fit_data, test.runs),
        omissions=omissions(test.runs, results.cases),
    )
    write_report(report, workspace.reports, workers)
    say(leaderboard_text(results.all_metrics, test.cell.label))
    for omission in report.omissions:
        say(paragraph(f"warning: {omission}"))
    for scenario in (name for name in CHARGING_SCENARIOS if name not in results.sources):
        say(paragraph(missing_sentence(scenario)))
    say(f"\n{coverage_text(report.coverage)}")
