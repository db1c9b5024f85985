"""The gauge against the test runs: its limits on their pulses, and its energy along their discharges."""

import numpy as np
from matplotlib.figure import Figure

from socml.evaluation.figures.canvas import BLUE, MUTED, ORANGE, legend, panels, shades
from socml.evaluation.gauge import full_energy_wh, score_gauge
from socml.evaluation.results import Results


def power_and_energy(results: Results) -> Figure | None:
    if (key := results.gauged) is None:
        return None
    estimator = results.scores[key].model.estimator
    scored = [(case, *score_gauge(estimator, case)) for case in results.cases]
    pulses = [found for _, found, _ in scored if found]
    discharges = [(case.temperature_c, each) for case, _, found in scored for each in found]
    if not (count := bool(pulses) + bool(discharges)):
        return None
    figure, axes = panels(f"The gauge of {key}", results.cell, count, count, 3.2, 0.9)
    if pulses:
        measured_a, best_a, limit_a = np.concatenate(pulses, axis=1)
        for found_a, colour, label in ((best_a, BLUE, "best estimate"), (limit_a, ORANGE, "default limit")):
            axes[0].scatter(measured_a, 100 * (found_a / measured_a - 1), 9, colour, label=label)
        axes[0].axhline(0.0, color=MUTED, linewidth=0.8)
        axes[0].set(title="Power", xlabel="the pulse's current (A)", ylabel="the gauge's, above it (%)")
    if discharges:
        full_wh = full_energy_wh(estimator)
        colours = dict(zip(results.temperatures_c, shades(len(results.temperatures_c)), strict=True))
        for temperature_c, each in sorted(discharges, key=lambda pair: pair[0]):
            error_pct = 100 * (each.energy_wh - each.true_wh) / full_wh
            axes[-1].plot(
                each.true_wh, error_pct, color=colours[temperature_c], label=f"{temperature_c:g} °C"
            )
        axes[-1].axhline(0.0, color=MUTED, linewidth=0.8)
        axes[-1].invert_xaxis()
        axes[-1].set(
            title="Energy", xlabel="left until the cut-off (Wh)", ylabel="error (% of the full energy)"
        )
    legend(figure, *axes)
    return figure
