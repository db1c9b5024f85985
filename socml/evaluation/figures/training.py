"""How the fitting went: the cell model against its runs, loss curves, and tuning."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from socml.cell.model import OCV, CellModel
from socml.cell.simulate import simulate_voltage
from socml.data.dataset.runs import CellFacts, Dataset
from socml.evaluation.figures.canvas import (
    BLUE,
    FAINT,
    INK,
    legend,
    logarithmic,
    panels,
    shades,
    shorten,
)
from socml.evaluation.results import display_name

SOC_BIN = 0.04


def ocv_fit(cell: CellModel, data: Dataset) -> Figure:
    figure, (whole, apart) = panels("Open-circuit voltage", data.cell, 2, 2, 2.9)
    for run in data.select("ocv"):
        every = max(1, len(run) // 3000)
        whole.plot(
            100 * run.soc[::every], run.samples[::every, 1], color=FAINT, linewidth=2.5, label="slow tests"
        )
    for table in data.ocv_curves:
        whole.plot(
            100 * np.array(table.soc), table.voltage_v, ".", color=INK, markersize=3, label="OCV table"
        )
    inside = (cell.socs >= 0) & (cell.socs <= 1)
    socs, curves = 100 * cell.socs[inside], cell.table[:, inside, OCV]
    for temperature_c, curve, color in zip(cell.temperatures_c, curves, shades(len(curves)), strict=True):
        whole.plot(socs, curve, color=color, linewidth=1.1, label=f"{temperature_c:g} °C")
        apart.plot(
            (socs[1:] + socs[:-1]) / 2, 1000 * np.diff(curve) / np.diff(socs), color=color, linewidth=1.1
        )
    whole.set(title="the model's curves over the measured ones", xlabel="SOC (%)", ylabel="voltage (V)")
    apart.set(title="slope: where it is low, voltage says little about SOC", xlabel="SOC (%)")
    steepest = 4000 * np.ptp(curves) / 100
    apart.set(ylabel="mV per point of SOC", ylim=(0, max(steepest / 2, 1.0)))
    legend(figure, whole)
    return figure


def voltage_fit(cell: CellModel, data: Dataset) -> Figure:
    figure, (example, spread) = panels("Voltage of the cell model on validation runs", data.cell, 2, 2, 2.9)
    runs = data.select("validation")
    errors = {run: simulate_voltage(cell, run.samples, run.soc) - run.samples[:, 1] for run in runs}
    run = sorted(runs, key=lambda run: np.mean(errors[run] ** 2))[len(runs) // 2]
    minutes = np.arange(len(run)) / 60
    example.plot(minutes, run.samples[:, 1], color=FAINT, linewidth=2.2, label="measured")
    example.plot(minutes, run.samples[:, 1] + errors[run], color=INK, linewidth=0.4, label="model")
    example.set(title=f"the median run, {shorten(run.name, 40)}", xlabel="time (min)", ylabel="voltage (V)")
    temperatures_c = sorted({run.temperature_c for run in runs})
    for temperature_c, color in zip(temperatures_c, shades(len(temperatures_c)), strict=True):
        group = data.select("validation", temperature_c)
        bins, members = np.unique(np.concatenate([r.soc for r in group]) // SOC_BIN, return_inverse=True)
        squares = np.bincount(members, np.concatenate([errors[r] for r in group]) ** 2) / np.bincount(members)
        spread.plot(
            100 * SOC_BIN * (bins + 0.5), 1000 * np.sqrt(squares), color=color, label=f"{temperature_c:g} °C"
        )
    spread.set(title="error by SOC", xlabel="SOC (%)", ylabel="RMS error (mV)", ylim=(0, None))
    legend(figure, example, spread)
    return figure


MOST_SETTINGS = 10
Record = Mapping[str, Any]


def loss_curves(key: str, cell: CellFacts, curves: Mapping[str, Sequence[float]]) -> Figure | None:
    """A panel for each kind of loss, and a line for each prefix, as in `25C.closed_loop_loss`."""
    kinds: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for name, values in curves.items():
        prefix, _, kind = name.rpartition(".")
        if len(values):
            kinds[kind][prefix] = np.array(values, float)
    if not kinds:
        return None
    prefixes = list(dict.fromkeys(prefix for lines in kinds.values() for prefix in lines))
    colors = dict(zip(prefixes, shades(len(prefixes)), strict=True))
    figure, axes = panels(f"Training of {key}", cell, len(kinds), min(max(len(kinds), 2), 4), 1.9)
    for panel, (kind, lines) in zip(axes, kinds.items(), strict=True):
        for prefix, losses in lines.items():
            marker = "." if len(losses) == 1 else None
            panel.plot(
                np.arange(len(losses)) + 1, losses, color=colors[prefix], marker=marker, label=_label(prefix)
            )
        panel.set(title=display_name(kind), xlabel="iteration")
        _scale(panel, np.concatenate(list(lines.values())))
    legend(figure, *axes)
    return figure


def tuning(key: str, cell: CellFacts, studies: Sequence[Record]) -> Figure | None:
    """Nothing is drawn for a study that only ran the settings as given."""
    searched = [study for study in studies if len(study["trials"]) > 1]
    if not searched:
        return None
    figure, (history, importances) = panels(f"Tuning of {key}", cell, 2, 2, 2.1, 1.9)
    values = []
    for study, color in zip(searched, shades(len(searched)), strict=True):
        numbers = np.array([trial["number"] for trial in study["trials"]])
        errors = np.array([trial["value"] for trial in study["trials"]], float)
        best, pruned = np.fmin.accumulate(errors), np.isnan(errors)
        history.step(numbers, best, where="post", color=color, label=_label(study["name"]))
        history.plot(numbers, errors, ".", color=color, alpha=0.6)
        history.plot(numbers[pruned], best[pruned], "x", color=color, markersize=4)
        values.append(errors)
    history.set(title="trials (× pruned) and the best so far", xlabel="trial", ylabel="validation error")
    _scale(history, np.concatenate(values))
    _draw_importances(importances, [study["importances"] for study in searched if study["importances"]])
    legend(figure, history)
    return figure


def _label(name: str) -> str:
    """`25C` would read as a C-rate."""
    return shorten(re.sub(r"(?<=\d)C\b", " °C", name), 20)


def _scale(axes: Axes, values: np.ndarray) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    finite = values[np.isfinite(values)]
    if len(finite) and 0 < 4 * finite.min() < finite.max():
        logarithmic(axes, "y")


def _draw_importances(axes: Axes, studies: Sequence[Mapping[str, float]]) -> None:
    if not studies:
        axes.set_axis_off()
        axes.set_title("too few finished trials to rank the settings")
        return
    shares = defaultdict(list)
    for study in studies:
        for name, share in study.items():
            shares[name].append(share)
    names = sorted(shares, key=lambda name: np.mean(shares[name]))[-MOST_SETTINGS:]
    axes.barh(
        [shorten(name, 24) for name in names], [np.mean(shares[n]) for n in names], 0.6, color=BLUE, alpha=0.8
    )
    if len(studies) > 1:
        dots = np.array([(share, row) for row, name in enumerate(names) for share in shares[name]])
        axes.plot(*dots.T, ".", color=INK, markersize=3)
    axes.set(title="importance of each setting (PED-ANOVA)", xlabel="share")
    axes.grid(False, axis="y")
