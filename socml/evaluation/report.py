"""The figures as files, and the one self-contained HTML page that shows them."""

import base64
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from socml.cell.model import CellModel
from socml.compute.pools import in_forks
from socml.compute.progress import Progress
from socml.data.dataset.runs import Dataset
from socml.evaluation import charging, scenarios
from socml.evaluation.coverage import Coverage
from socml.evaluation.figures import comparison, health, traces, training
from socml.evaluation.figures.canvas import ERROR_SCALE_PCT, ERROR_SHADES, styled, to_png
from socml.evaluation.figures.charging import charging_traces
from socml.evaluation.figures.coverage import soc_and_load
from socml.evaluation.figures.gauge import power_and_energy
from socml.evaluation.figures.traces import overview
from socml.evaluation.health import Learning
from socml.evaluation.markup import page_environment
from socml.evaluation.metrics import (
    CONVERGED,
    COUNTERS,
    LOW_SOC,
    MAPE_FLOOR,
    RESETTING,
    YARDSTICK,
    Row,
    overall,
)
from socml.evaluation.next_tests import coverage_sentences, next_tests
from socml.evaluation.omissions import Omission
from socml.evaluation.results import Cost, Results
from socml.evaluation.sources import sources
from socml.evaluation.wording import soc_range
from socml.params import Params
from socml.params.section import description
from socml.workspace.files import write_bytes, write_text

HONEST_COVERAGE_PCT = 95.0
"""The report marks a 3-sigma band that holds fewer of the samples than this."""
COUNTER_METHODS = {
    YARDSTICK: "Coulomb counting, for comparison.",
    RESETTING: "Coulomb counting that resets at a full charge and from the OCV after a rest, for comparison.",
}
ABBREVIATIONS = {
    "SOC": "state of charge, as a share of the cell's present capacity",
    "point": "one percentage point of SOC",
    "sigma": "the standard deviation that an estimator gives for its own error",
    "C": "a current in capacities per hour: 1 C empties the cell in an hour",
    "MAE": "mean absolute error",
    "MAPE": "mean absolute percentage error",
    "RMS, RMSE": "root mean square, and root mean square error",
    "OCV": "open-circuit voltage",
    "CC-CV": "a charge at a constant current, and then at a constant voltage",
    "HPPC": "hybrid pulse power characterisation: pulses of current between rests, at steps of SOC",
    "RC": "a resistor and a capacitor in parallel, in a circuit model",
    "CDKF": "central difference Kalman filter",
    "EKF, AEKF": "extended Kalman filter, and adaptive extended Kalman filter",
    "DFF, TFF": "dual and triple forgetting factor",
    "AWSCKF": "adaptive weighted square-root cubature Kalman filter",
    "NARX": "nonlinear autoregressive network with exogenous inputs",
    "FNN": "feedforward neural network",
    "LSTM, BiLSTM": "long short-term memory network, and its bidirectional form",
    "GRU": "gated recurrent unit",
    "PSO": "particle swarm optimisation",
    "LSSVM": "least-squares support vector machine",
    "PED-ANOVA": "Pearson-divergence analysis of variance, which ranks the tuned settings",
    "NaN": "not a number: a reading that is missing",
    "UTC": "coordinated universal time",
}


@dataclass(frozen=True, eq=False)
class Report:
    """`identification` and each of `training` is a `training.json`; `checks` is what prepare found."""

    results: Results
    costs: Mapping[str, Cost]
    forecasts: Mapping[str, list[Row]]
    cell: CellModel
    fit_data: Dataset
    identification: Mapping[str, Any]
    training: Mapping[str, Mapping[str, Any]]
    checks: Mapping[str, Any]
    lineage: Mapping[str, str]
    learning: Learning | None
    coverage: Coverage
    omissions: list[Omission]


def write_report(report: Report, reports: Path, workers: int = 1) -> None:
    drawings, images = dict(_figures(report)), {}
    names, tasks = list(drawings), [partial(_png, draw) for draw in drawings.values()]
    with styled(), Progress("figures", len(tasks)) as progress:
        for position, png in in_forks(tasks, workers):
            progress.advance()
            if png is not None:
                name = names[position]
                write_bytes(reports / "figures" / f"{name}.png", png)
                images[name] = base64.b64encode(png).decode()
    environment = page_environment()
    environment.filters |= {
        "coverage_sentences": coverage_sentences,
        "next_tests": next_tests,
        "overall": overall,
        "shade": _shade,
        "setting": _setting,
        "sources": sources,
        "method": _method,
    }
    environment.globals |= {
        "ABBREVIATIONS": ABBREVIATIONS,
        "YARDSTICK": YARDSTICK,
        "RESETTING": RESETTING,
        "COUNTERS": COUNTERS,
        "HONEST_COVERAGE_PCT": HONEST_COVERAGE_PCT,
        "CONVERGED": CONVERGED,
        "LOW_SOC": LOW_SOC,
        "FLOOR_PCT": comparison.FLOOR_PCT,
        "MAPE_FLOOR": MAPE_FLOOR,
        "protocol": scenarios,
        "charging": charging,
        "soc_range": soc_range,
    }
    page = environment.get_template("report.html.j2").render(
        report=report,
        results=report.results,
        images={name: images[name] for name in names if name in images},
        made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        version=metadata.version("socml"),
    )
    write_text(reports / "report.html", page)


def _png(draw: Callable[[], Figure | None]) -> bytes | None:
    figure = draw()
    return None if figure is None else to_png(figure)


def _figures(report: Report) -> Iterator[tuple[str, Callable[[], Figure | None]]]:
    results, facts = report.results, report.results.cell
    yield "overview", partial(overview, results)
    yield "charging", partial(charging_traces, results)
    yield "coverage", partial(soc_and_load, report.coverage)
    yield "temperature", partial(comparison.by_temperature, results)
    yield "temperature_traces", partial(traces.temperature_traces, results)
    yield "convergence", partial(comparison.convergence, results)
    yield "band", partial(comparison.band_width, results)
    if report.learning:
        yield "health", partial(health.capacity_and_resistance, report.learning, facts)
    yield "gauge", partial(power_and_energy, results)
    yield "cost", partial(comparison.against_cost, results, report.costs)
    if report.forecasts:
        yield "forecast", partial(comparison.forecasts, results, report.forecasts)
    yield "ocv", partial(training.ocv_fit, report.cell, report.fit_data)
    yield "voltage", partial(training.voltage_fit, report.cell, report.fit_data)
    yield "cell_tuning", partial(training.tuning, "the cell model", facts, report.identification["studies"])
    yield f"{results.headline}/soc", partial(traces.scenario_estimates, results, results.headline)
    for key in results.ranked:
        yield f"{key}/traces", partial(traces.scenario_errors, results, key)
    for key, record in report.training.items():
        yield f"{key}/loss", partial(training.loss_curves, key, facts, record["curves"])
        yield f"{key}/tuning", partial(training.tuning, key, facts, record["studies"])


def _method(key: str) -> str:
    return COUNTER_METHODS.get(key) or description(Params, key) or "An estimator of this workspace's own."


def _shade(error_pct: float) -> str:
    return to_hex(ERROR_SHADES(ERROR_SCALE_PCT(error_pct)))


def _setting(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
