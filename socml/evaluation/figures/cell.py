"""The fitted cell model against the measurements."""

import numpy as np
from matplotlib.figure import Figure

from socml.cell.model import OCV, CellModel
from socml.cell.simulate import simulate_voltage
from socml.data.dataset import Dataset
from socml.evaluation.figures.canvas import FAINT, INK, legend, panels, shades, shorten

SOC_BIN = 0.04


def ocv_fit(cell: CellModel, data: Dataset) -> Figure:
    figure, (whole, apart) = panels("Open-circuit voltage", data.cell, 2, 2, 2.9)
    for run in data.select("ocv"):
        every = max(1, len(run) // 3000)
        whole.plot(
            100 * run.soc[::every], run.samples[::every, 1], color=FAINT, linewidth=2.5, label="slow tests"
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
