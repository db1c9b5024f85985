"""Every estimator of the default workspaces on their test runs, as in `reports/metrics.json`."""

from collections.abc import Iterator

from experiments.fitting import named, score
from experiments.pages import table
from experiments.spread import Figures
from experiments.workspaces import CELLS, INR, Setup
from socml.data.dataset.runs import Dataset
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.store import Model
from socml.evaluation.horizons import forecast_errors
from socml.evaluation.metrics import YARDSTICK, by_scenario, overall, run_rows
from socml.evaluation.scenarios import (
    BLIND_LEVELS,
    OFFSET_SIGMA,
    SCENARIOS,
    Case,
    joined,
    make_case,
    make_cases,
)
from socml.params.lineup import LINEUP

WORKSPACES = tuple(CELLS)
WRONG_BY = 0.3
HORIZONS_S = (10, 600, 1800)
MEMBERS = ("cdkf", "fnn", "narx", "narx_lstm", YARDSTICK)


def wrong_guesses(test: Dataset) -> Iterator[Case]:
    """Runs joined as in `blind_start`, with a vague guess that is too high and too low.

    `offset_start` guesses wrongly at a run's start, where a full cell gives itself away.
    """
    for rest in filter(None, (joined(run, level) for run in test.runs for level in BLIND_LEVELS)):
        for by in (WRONG_BY, -WRONG_BY):
            yield make_case(
                "wrong_guess", rest, test.cell.capacity_ah, guess=rest.soc[0] + by, sigma=OFFSET_SIGMA
            )


def scores(models: dict[str, Model], test: Dataset) -> dict[str, float]:
    cases = make_cases(test.runs, test.cell.capacity_ah)
    figures: dict[str, float] = {}
    estimators = {key: model.estimator for key, model in models.items()}
    for key, estimator in (estimators | {YARDSTICK: Coulomb(Counting.of(test.cell))}).items():
        scenarios = by_scenario(run_rows(estimator, cases))
        for scenario, metrics in scenarios.items():
            figures |= named(f"{key}/{scenario}", metrics)
        figures[f"{key}/mean"] = overall(scenarios)
        figures[f"{key}/least_inside"] = 100 - max(s["outside_3sigma_pct"] for s in scenarios.values())
    figures |= named("ensemble/wrong_guess", score(estimators["ensemble"], wrong_guesses(test)))
    for row in forecast_errors(models["ensemble"], cases):
        figures[f"forecast/{row['horizon_s']}"] = row["forecast_mae_pct"]
    return figures


def measure(setup: Setup, seed: int) -> dict[str, float]:
    figures: dict[str, float] = {}
    for name in CELLS:
        figures |= named(name, scores(setup.models(name, seed), setup.runs(name, seed, "test")))
    return figures


def tables(figures: Figures) -> dict[str, str]:
    def row(title: str, name: str, spec: str = ".2f") -> list[str]:
        return [title, *(format(figures[f"{cell}/{name}"], spec) for cell in CELLS)]

    def error(title: str, scenario: str) -> list[str]:
        return row(title, f"ensemble/{scenario}/mae_pct")

    def scenario_title(scenario: str) -> str:
        return f"`{scenario}`" + " (emulated)" * (scenario == "aged_cell")

    def every(key: str) -> list[object]:
        shown = ("known_start", "blind_start", "current_bias", "aged_cell", "stale_guess")
        errors = [figures[f"{INR}/{key}/{scenario}/mae_pct"] for scenario in shown]
        return [
            f"`{key}`",
            *errors,
            figures[f"{INR}/{key}/mean"],
            f"{figures[f'{INR}/{key}/least_inside']:.0f}",
        ]

    starts = {
        "A wrong guess in mid-drive": "wrong_guess",
        "No guess in mid-drive (`blind_start`)": "blind_start",
        "A stale guess in mid-drive (`stale_guess`)": "stale_guess",
        "A wrong guess at the run's start (`offset_start`)": "offset_start",
    }
    inside = row("Samples inside the 3-sigma band in the worst scenario, %", "ensemble/least_inside", ".1f")
    return {
        "scenarios": table(
            ["Scenario", *CELLS.values()],
            [
                *(error(scenario_title(scenario), scenario) for scenario in SCENARIOS),
                row("Mean", "ensemble/mean"),
                *(row(f"Mean of `{key}` alone", f"{key}/mean") for key in MEMBERS),
                row("`stale_guess` of `cdkf` alone", "cdkf/stale_guess/mae_pct"),
                inside,
                row("The same of `cdkf` alone", "cdkf/least_inside", ".1f"),
                row("The band's width from a known start", "ensemble/known_start/band_width_pct", ".1f"),
            ],
        ),
        "starts": table(
            ["Start", "", *CELLS.values()],
            [
                line
                for title, scenario in starts.items()
                for line in (
                    [title, *error("MAE", scenario)],
                    ["", *row("Seconds", f"ensemble/{scenario}/convergence_s", ".0f")],
                )
            ],
        ),
        "forecast": table(["Ahead", *CELLS.values()], [row(f"{s:,} s", f"forecast/{s}") for s in HORIZONS_S]),
        "every-estimator": table(
            [
                "Estimator",
                "Known",
                "Blind",
                "Bias",
                "Aged (emulated)",
                "Stale",
                "Mean of twelve",
                "Inside, %",
            ],
            map(every, sorted([*LINEUP, YARDSTICK], key=lambda key: figures[f"{INR}/{key}/mean"].mean)),
        ),
    }
