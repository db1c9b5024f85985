import csv
import json
import re
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from html.parser import HTMLParser
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socml.compute.hashing import PACKAGE
from socml.data.dataset.runs import CellFacts, Dataset, Run, load_dataset, save_dataset
from socml.errors import SocmlError
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.store import Model, load_model
from socml.evaluation.figures import comparison, training
from socml.evaluation.figures.canvas import styled, to_png
from socml.evaluation.figures.health import capacity_and_resistance
from socml.evaluation.figures.traces import overview, scenario_errors
from socml.evaluation.health import health_tracker, learning
from socml.evaluation.horizons import forecast_errors
from socml.evaluation.metrics import run_rows
from socml.evaluation.report import ABBREVIATIONS
from socml.evaluation.results import display_name, evaluate, measure_cost
from socml.evaluation.scenarios import ALL_SCENARIOS, SCENARIOS
from socml.evaluation.tables import leaderboard_text, write_csv, write_tables
from socml.params import Params, load_params
from socml.params.lineup import LINEUP
from socml.params.section import description
from socml.stages import evaluate as stage
from socml.workspace.lineage import read_lineage
from socml.workspace.paths import Workspace

CELL = CellFacts("bench cell", True, 2.0, 2.5, 4.2)
AWKWARD = "=1+1 <script>x</script> $\\frac$"


def discharge(name, seconds=3000, temperature_c=25.0):
    """At 1 C from full."""
    samples = np.tile([-CELL.capacity_ah, 3.7, temperature_c], (seconds, 1))
    return Run(name, "test", temperature_c, samples, 1 - np.arange(seconds) / 3600)


def counter(key, share):
    """A coulomb counter that takes the capacity for `share` of what it is."""
    return Model(key, Coulomb(Counting(share * CELL.capacity_ah, 1.0)), CELL, (25.0,))


def score(runs, preferred="ensemble", workers=1, **shares):
    models = {key: counter(key, share) for key, share in shares.items()}
    return evaluate(models, Dataset(CELL, tuple(runs)), preferred, workers)


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_counter_scores_what_arithmetic_says():
    metrics = score([discharge("a")], other=1.25).metrics
    assert list(metrics["coulomb"]) == list(SCENARIOS)
    assert metrics["coulomb"]["known_start"]["mae_pct"] == 0
    assert metrics["coulomb"]["current_bias"]["mae_pct"] == pytest.approx(
        100 * 0.02 * 1499.5 / 3600, abs=1e-3
    )
    assert metrics["other"]["known_start"]["max_pct"] == pytest.approx(100 * 0.2 * 2999 / 3600, abs=1e-3)


def test_threads_give_the_rows_that_the_gate_computes():
    results = score([discharge("a"), discharge("b", 2500, 0.0)], workers=3, other=1.1)
    assert results.scores["other"].rows == run_rows(counter("other", 1.1).estimator, results.cases)


def test_the_curve_follows_the_error_over_time():
    curve = score([discharge("a")], other=1.0).scores["coulomb"].curves["current_bias"]
    at_start = 100 * 0.02 * (curve.time_s - 1) / 3600
    assert (curve.mae_pct[:-1] >= at_start[:-1] - 1e-9).all()
    assert (curve.mae_pct[:-1] < at_start[1:]).all()
    assert curve.band_width_pct == pytest.approx(3.0)


def test_the_headline_is_the_preferred_estimator_or_else_the_best_trained_one():
    assert score([discharge("a")], "far", near=0.99, far=0.8).headline == "far"
    results = score([discharge("a")], "absent", near=0.99, far=0.8)
    assert results.headline == "near"
    lines = leaderboard_text(results.metrics, CELL.label).splitlines()
    assert "simulated" in lines[0]
    assert [line.split()[0] for line in lines[3:6]] == results.ranked
    assert results.ranked[-1] == "far"


def test_the_terminal_shows_every_scenario_under_its_name_in_80_columns():
    results = score([discharge("a")], narx_awsckf=0.9)
    text, shown = leaderboard_text(results.metrics, CELL.label), {}
    for block in text.partition("\n")[2].split("\n\n")[:-1]:
        upper, lower, *rows = block.splitlines()
        [row] = (row for row in rows if row.startswith("narx_awsckf"))
        edges = [cell.end() for cell in re.finditer(r"\S+", row)]
        for cell in (slice(*pair) for pair in pairwise(edges)):
            shown[" ".join(f"{upper[cell]} {lower[cell]}".split())] = float(row[cell])
    errors = {display_name(s): figures["mae_pct"] for s, figures in results.metrics["narx_awsckf"].items()}
    assert shown == pytest.approx({"mean": np.mean([*errors.values()]), **errors}, abs=0.0051)
    assert (len(shown), "emulated ageing" in shown) == (len(SCENARIOS) + 1, True)
    assert max(map(len, text.splitlines())) <= 80


def test_a_dropout_is_marked_and_leaves_no_nan_in_a_table(tmp_path):
    results = score([discharge("a")], other=1.1)
    write_tables(results, tmp_path, 50)
    assert not [path for path in tmp_path.rglob("*.*") if "nan" in path.read_text("utf-8").lower()]
    rows = forecast_errors(results.scores["other"].model, results.cases)
    assert rows
    assert np.isfinite([[*row.values()] for row in rows]).all()
    with styled():
        panels = scenario_errors(results, "other").axes
    [(marked, span)] = ((panel, patch) for panel in panels for patch in panel.patches)
    assert (len(panels), marked.get_title("left").strip()) == (len(SCENARIOS), "dropout")
    assert (span.get_x(), span.get_width()) == pytest.approx((750 / 60, 10), abs=0.02)


def test_the_run_on_show_is_the_median_not_the_best():
    runs = [discharge("short", 700), discharge("long", 1300), discharge("middle", 1000)]
    assert {case.run for case in score(runs, other=0.5).typical_cases().values()} == {"middle"}


def test_an_output_that_is_no_number_is_refused_by_name():
    with pytest.raises(SocmlError, match=r"broken: .* not a number at second \d+ of a "):
        score([discharge("a")], broken=float("nan"))


def test_size_counts_the_stored_numbers():
    cost = measure_cost(counter("a", 1.0).estimator, discharge("a").samples)
    assert (cost.parameter_bytes, cost.state_bytes) == (8, 16)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(text=st.text("=+-@;,\"' \t\r\nab1", max_size=8))
def test_no_text_becomes_a_formula_with_either_separator(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "cells.csv"
    write_csv(path, ["run", "temperature_c"], [{"run": text, "temperature_c": -20.0}])
    [row] = read_rows(path)
    assert row["temperature_c"] == "-20"
    line = path.read_text().splitlines()[1]
    for cell in (row["run"], *line.split(";")):
        assert not cell.lstrip(' "').startswith(tuple("=+-@"))


@pytest.mark.parametrize("seconds", [2, 500])
def test_runs_too_short_for_a_blind_start_still_give_tables_and_figures(tmp_path, seconds):
    results = score([discharge("a", seconds)], other=1.1)
    write_tables(results, tmp_path, 50)
    rows = read_rows(tmp_path / "runs.csv")
    assert {row["scenario"] for row in rows} == set(SCENARIOS) - {"blind_start", "stale_guess", "glitch"}
    assert {row["low_soc_mae_pct"] for row in rows} == {""}
    with styled():
        for draw in (overview, comparison.convergence, comparison.by_temperature):
            figure = draw(results)
            assert "bench cell (simulated)" in [text.get_text() for text in figure.texts]
            assert to_png(figure).startswith(b"\x89PNG")


def test_many_estimators_are_all_ranked_but_few_are_coloured():
    results = score([discharge("a")], "e9", **{f"e{n}": 1 - n / 50 for n in range(16)})
    assert (len(results.featured), results.featured[0], results.featured[-1]) == (6, "e9", "coulomb")
    with styled():
        board = overview(results).axes[-1]
    assert [label.get_text() for label in board.get_yticklabels()] == results.ranked


def test_the_tuning_figure_draws_the_best_so_far_past_pruned_trials():
    trials = [{"number": n, "value": value} for n, value in enumerate([3.0, None, 1.0, 2.0])]
    study = {"name": "s", "trials": trials, "importances": {"a": 0.2, "b": 0.8}}
    with styled():
        history, importances = training.tuning("k", CELL, [study]).axes
        assert training.tuning("k", CELL, [study | {"trials": trials[:1]}]) is None
    assert list(history.lines[0].get_ydata()) == [3, 3, 1, 1]
    assert [bar.get_width() for bar in importances.patches] == [0.2, 0.8]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.tags if attribute in attributes]


def test_the_pipeline_writes_one_self_contained_report(trained_workspace):
    reports = trained_workspace / "reports"
    page, metrics = Page(reports / "report.html"), json.loads((reports / "metrics.json").read_text())
    assert len(page.values("src")) == len(list((reports / "figures").rglob("*.png"))) > 10
    assert all(source.startswith("data:image/png;base64,") for source in page.values("src"))
    assert set(page.values("href")) <= {f"#{name}" for name in page.values("id")}
    assert {f"estimator-{key}" for key in metrics} <= set(page.values("id"))
    assert f"{metrics['ensemble']['blind_start']['mae_pct']:.2f}" in page.text
    assert "This cell is simulated" in page.text
    assert all(scenario in page.text for scenario in ALL_SCENARIOS)
    assert ("emulated ageing" in page.text, "aged cell" in page.text) == (True, False)
    for path in (reports / "runs.csv", *(reports / "plots").iterdir()):
        assert all("simulated" in row["cell"] for row in read_rows(path))


def test_the_demos_charges_are_marked_as_in_sample_and_its_sleep_is_not(trained_workspace):
    reports = trained_workspace / "reports"
    metrics, text = json.loads((reports / "metrics.json").read_text()), Page(reports / "report.html").text
    marks = {
        name: figures["in_sample"] for name, figures in metrics["ensemble"].items() if name not in SCENARIOS
    }
    assert marks == {"charge_start": 1, "full_charge": 1, "slow_cycles": 1, "hidden_charge": 0}
    assert ("slow cycles (in sample)" in text, "hidden charge (in sample)" in text) == (True, False)
    assert ["capacity_error_pct" in metrics[key]["slow_cycles"] for key in ("ensemble", "narx")] == [
        True,
        False,
    ]
    shown = leaderboard_text(metrics, "").split("\n\n")[-1].splitlines()
    assert re.split(" {2,}", shown[2]) == ["estimator", "in sample", "in sample", "in sample", "test runs"]
    [row] = (line for line in shown if line.startswith("coulomb_reset"))
    assert f"{metrics['coulomb_reset']['slow_cycles']['mae_pct']:.2f} (" in row and len(row) <= 80


def test_the_report_names_what_made_it(trained_workspace):
    report, lineage = trained_workspace / "reports/report.html", read_lineage(Workspace(trained_workspace))
    text = Page(report).text
    made = datetime.strptime(re.search(r"Made (.*?) UTC", text)[1], "%Y-%m-%d %H:%M").replace(tzinfo=UTC)
    assert 0 <= report.stat().st_mtime - made.timestamp() < 3600
    assert [len(lineage[name]) for name in ("git_commit", "data_hash")] == [40, 36]
    assert lineage["git_commit"] in text
    assert lineage["data_hash"] in text
    # The registry's tag is the hash in the export.
    exports = list(trained_workspace.glob("exports/*/model.json"))
    assert len(exports) > 2
    assert all(json.loads(path.read_text())["sha256"][:12] in text for path in exports)


def test_every_abbreviation_is_spelled_out():
    explained = {term for terms in ABBREVIATIONS for term in terms.split(", ")}
    sources = [*PACKAGE.glob("evaluation/templates/*.html.j2")]
    prose = [
        re.sub(r"{{.*?}}|{%.*?%}|<code.*?</code>|<.*?>", " ", path.read_text("utf-8"), flags=re.S)
        for path in sources
    ]
    prose += [description(Params, key) for key in LINEUP]
    used = set(re.findall(r"\b[A-Z][A-Z-]+[A-Z]\b", " ".join(prose)))
    assert {"MAE", "NARX"} <= used <= explained


def test_dvc_compares_a_few_figures_and_all_on_request(workspace_copy, dvc_cli):
    def rows(*targets):
        done = dvc_cli("metrics", "diff", "--md", *targets, cwd=workspace_copy)
        return [
            [cell.strip() for cell in line.split("|")[1:-1]] for line in done.stdout.splitlines()[2:] if line
        ]

    metrics = json.loads((workspace_copy / "reports/metrics.json").read_text())
    shown = {name: new for _, name, _, new, *_ in rows()}
    assert len(shown) < 12
    mean = np.mean([metrics["ensemble"][scenario]["mae_pct"] for scenario in SCENARIOS])
    assert float(shown["headline.mean_mae_pct"]) == pytest.approx(mean, abs=0.005)
    assert len(rows("--targets", "reports/metrics.json")) > 100


def test_metrics_are_the_means_of_the_rows(trained_workspace):
    reports = trained_workspace / "reports"
    rows = read_rows(reports / "runs.csv")
    for key, scenarios in json.loads((reports / "metrics.json").read_text()).items():
        for scenario, figures in scenarios.items():
            own = [float(r["mae_pct"]) for r in rows if (r["estimator"], r["scenario"]) == (key, scenario)]
            assert figures["mae_pct"] == pytest.approx(np.mean(own), abs=2e-4)


def test_the_health_picture_shows_a_smaller_cells_capacity_being_found(trained_workspace):
    """A run with 0.9 times the current is that of a cell with 0.9 times the capacity."""
    test = load_dataset(trained_workspace / "data/prepared", "test")
    fresh, tested_ah = test.runs[0], test.cell.capacity_ah
    small = replace(fresh, name="small", samples=fresh.samples * [0.9, 1, 1], capacity_ah=0.9 * tested_ah)
    models = {
        "cdkf": load_model(Workspace(trained_workspace).trained()["cdkf"]),
        "other": counter("other", 1),
    }
    results = evaluate(models, Dataset(test.cell, (fresh, small)), "other")
    assert (health_tracker(results), health_tracker(score([discharge("a")], other=1.1))) == ("cdkf", None)

    learned = learning(results, "cdkf", (small, fresh), fresh)
    with styled():
        panels = capacity_and_resistance(learned, test.cell).axes[::2]
    assert "simulated" in panels[0].get_title("left")
    for panel, [run], share in zip(panels, learned.groups.values(), (0.85, 0.85, 0.9), strict=True):
        estimate, truth = (line.get_ydata() / np.array(tested_ah) for line in panel.lines[:2])
        assert truth == pytest.approx(share)
        assert (estimate[0], estimate[-1]) == pytest.approx((1, share), abs=0.04)
        assert run.error_pct == pytest.approx(100 * (estimate[-1] / share - 1))
    assert (trained_workspace / "reports/figures/health.png").is_file()


def test_dvc_fills_every_plot(workspace_copy, dvc_cli):
    done = dvc_cli("plots", "show", "--json", cwd=workspace_copy)
    plots = json.loads(done.stdout)["data"]
    charts = [entry["content"] for entries in plots.values() for entry in entries if entry["type"] == "vega"]
    assert len(charts) == 5
    for chart in charts:
        fields = set(re.findall(r'"field": "(\w+)"', json.dumps(chart)))
        assert "<DVC_" not in json.dumps(chart)
        assert fields <= {"row", *chart["data"]["values"][0]}
        assert {row["scenario"] for row in chart["data"]["values"]} == set(SCENARIOS)


def test_a_real_cell_at_one_temperature_with_awkward_names(trained_workspace, tmp_path):
    """Also that a second evaluation of a run gives the very same row."""
    workspace = Workspace(tmp_path)
    shutil.copytree(trained_workspace / "models", tmp_path / "models")
    prepared = trained_workspace / "data" / "prepared"
    fit, [run, *_] = load_dataset(prepared), load_dataset(prepared, "test").runs
    drives = [replace(r, name=AWKWARD) for r in fit.runs if r.role != "ocv"]
    cell = replace(fit.cell, type=AWKWARD, simulated=False)
    save_dataset(Dataset(cell, (*drives, run)), workspace.prepared)
    checks = json.loads((prepared / "checks.json").read_text()) | {"warnings": [f"about {AWKWARD}"]}
    (workspace.prepared / "checks.json").write_text(json.dumps(checks))

    stage.run(workspace, load_params(trained_workspace / "params.yaml"))

    page = Page(workspace.reports / "report.html")
    assert "script" not in {tag for tag, _ in page.tags}
    assert f"about {AWKWARD}" in page.text
    assert "simulated cell" not in page.text
    assert all("<" not in path.read_text("utf-8") for path in (workspace.reports / "plots").iterdir())
    before = [row for row in read_rows(trained_workspace / "reports" / "runs.csv") if row["run"] == run.name]
    assert read_rows(workspace.reports / "runs.csv") == [row | {"cell": f"'{AWKWARD}"} for row in before]
    assert "The scenario slow_cycles is missing, and is not gated" in page.text
