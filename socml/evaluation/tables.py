"""The evaluation as tables: the JSON and CSV files, the data of `dvc plots`, and the terminal's."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from socml.evaluation.metrics import COUNTERS, METRICS, Metrics, Row, overall, ranking
from socml.evaluation.results import DECIMALS, Results, display_name
from socml.evaluation.scenarios import ALL_SCENARIOS, CHARGING_SCENARIOS, SCENARIOS
from socml.workspace.files import as_text, write_json, write_text

SUMMARY_FORMAT = 1
MOST_COLUMNS = 7
"""Of figures in a terminal, so that a line stays within 80 characters."""


def write_tables(results: Results, reports: Path, trace_points: int) -> None:
    # DVC pastes the plots' data into a script of its page, which a `<` in the cell's name could end.
    plots, plotted = reports / "plots", results.cell.label.replace("<", "‹")

    def write(path: Path, columns: Sequence[str], rows: Iterator[Row], cell: str = plotted) -> None:
        write_csv(path, ["estimator", "scenario", *columns, "cell"], [row | {"cell": cell} for row in rows])

    write_json(reports / "metrics.json", results.all_metrics)
    write_json(reports / "summary.json", summary(results))
    write(
        reports / "runs.csv", ["run", "temperature_c", *METRICS, "role"], _runs(results), results.cell.label
    )
    write(plots / "leaderboard.csv", METRICS, _leaderboard(results))
    write(plots / "temperature.csv", ["temperature_c", "mae_pct"], _by_temperature(results))
    write(plots / "course.csv", ["time_s", "mae_pct", "band_width_pct"], _curves(results))
    write(plots / "trace.csv", ["time_s", "error_pct"], _traces(results, trace_points))


def summary(results: Results) -> dict[str, Any]:
    """The few figures that `dvc metrics diff` shows. DVC sorts them by name, so the headline's come first."""
    lead = results.metrics[results.headline]
    headline = {
        "mean_mae_pct": overall(lead),
        "worst_mae_pct": max(figures["mae_pct"] for figures in lead.values()),
        "worst_outside_3sigma_pct": max(figures["outside_3sigma_pct"] for figures in lead.values()),
        "band_width_pct": lead["known_start"]["band_width_pct"],
    }
    others = {
        key: overall(scenarios)
        for key, scenarios in results.metrics.items()
        if key not in (results.headline, *COUNTERS)
    }
    return {
        "format": SUMMARY_FORMAT,
        "cell": results.cell.label,
        "headline": {"estimator": results.headline} | {name: round(v, 2) for name, v in headline.items()},
        "mean_mae_pct": {key: round(error, 2) for key, error in others.items()},
    }


def leaderboard_text(metrics: Metrics, cell_label: str) -> str:
    """A row for each estimator, best first. The scenarios continue in a further block below."""
    keys = ranking(metrics)
    errors = {"mean": [overall(metrics[key]) for key in keys]}
    errors |= {
        display_name(s): [metrics[key][s]["mae_pct"] for key in keys]
        for s in SCENARIOS
        if s in metrics[keys[0]]
    }
    columns = [[*name.rpartition(" ")[::2], *(f"{e:.2f}" for e in values)] for name, values in errors.items()]
    blocks = [
        _block([["", "estimator", *keys], *columns[max(stop - MOST_COLUMNS, 0) : stop]])
        for stop in reversed(range(len(columns), 0, -MOST_COLUMNS))
    ]
    blocks.append(_charging_block(metrics, keys))
    return f"MAE in points of SOC on the test runs of {cell_label}\n" + "\n\n".join(blocks)


def _charging_block(metrics: Metrics, keys: Sequence[str]) -> str:
    def cell(figures: dict[str, float] | None) -> str:
        return f"{figures['mae_pct']:.2f} ({100 - figures['outside_3sigma_pct']:3.0f} %)" if figures else "-"

    table = [["", "estimator", *keys]]
    for scenario in CHARGING_SCENARIOS:
        lead = metrics[keys[0]].get(scenario)
        mark = "missing" if lead is None else "in sample" if lead["in_sample"] else "test runs"
        table.append([display_name(scenario), mark, *(cell(metrics[key].get(scenario)) for key in keys)])
    return f"Not in the mean: MAE, and the share of samples inside the 3-sigma band\n{_block(table)}"


def _block(columns: Sequence[Sequence[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in columns)
    rows = zip(*columns, strict=True)
    lines = ("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows)
    return "\n".join(line.rstrip() for line in lines)


def write_csv(path: Path, columns: Sequence[str], rows: Sequence[Row]) -> None:
    """A figure that a row lacks is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return None if value is None else f"{round(float(value), DECIMALS):.12g}"
    return as_text(value)


def _runs(results: Results) -> Iterator[Row]:
    for key, scores in results.scores.items():
        for row in sorted(
            scores.rows + scores.charging_rows, key=lambda row: ALL_SCENARIOS.index(row["scenario"])
        ):
            yield {"estimator": key, **row}


def _leaderboard(results: Results) -> Iterator[Row]:
    for key in results.ranked:
        for scenario, figures in results.metrics[key].items():
            yield {"estimator": key, "scenario": scenario, **figures}


def _by_temperature(results: Results) -> Iterator[Row]:
    for key in results.featured:
        for scenario in results.scenarios:
            for temperature_c in results.temperatures_c:
                if (error := results.scores[key].mae_pct(scenario, temperature_c)) is not None:
                    yield {
                        "estimator": key,
                        "scenario": scenario,
                        "temperature_c": temperature_c,
                        "mae_pct": error,
                    }


def _curves(results: Results) -> Iterator[Row]:
    for key in results.featured:
        for scenario, curve in results.scores[key].curves.items():
            for point in zip(*curve, strict=True):
                yield {
                    "estimator": key,
                    "scenario": scenario,
                    **dict(zip(curve._fields, point, strict=True)),
                }


def _traces(results: Results, points: int) -> Iterator[Row]:
    for scenario, case in results.typical_cases().items():
        error = 100 * (case.trace(results.scores[results.headline].model.estimator).soc - case.soc)
        for second in np.unique(np.linspace(0, len(error) - 1, points).astype(int)):
            yield {
                "estimator": results.headline,
                "scenario": scenario,
                "time_s": second,
                "error_pct": error[second],
            }
