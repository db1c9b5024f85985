"""The page that sets a challenger beside the champion, with the gate's verdict."""

import base64
from collections.abc import Mapping

import numpy as np

from socml.evaluation.figures.canvas import BLUE, ORANGE, panels, styled, to_png
from socml.evaluation.markup import page_environment
from socml.evaluation.metrics import by_scenario
from socml.evaluation.results import display_name
from socml.evaluation.scenarios import Case
from socml.registry.gate.verdict import Comparison, Scored, Verdict
from socml.registry.versions.history import now
from socml.registry.versions.listing import text_figure

MOST_POINTS = 2000


def render_page(verdict: Verdict, compared: Comparison, *, who: str, reason: str, forced: bool) -> str:
    sides = {"challenger": compared.challenger} | (
        {"champion": compared.champion} if compared.champion else {}
    )
    environment = page_environment("socml.registry.gate")
    environment.filters |= {"figure": text_figure}
    return environment.get_template("comparison.html.j2").render(
        verdict=verdict,
        compared=compared,
        sides=sides,
        metrics={side: by_scenario(scored.measured.rows) for side, scored in sides.items()},
        plot=base64.b64encode(_plot(_weakest_case(compared), sides)).decode(),
        when=now(),
        who=who,
        reason=reason,
        forced=forced,
    )


def _weakest_case(compared: Comparison) -> Case:
    """Where the challenger's MAE exceeds the champion's most, or is largest if there is no champion."""
    rivals = compared.champion.measured.rows if compared.champion else ()
    held = {(row["scenario"], row["run"]): row["mae_pct"] for row in rivals}
    rows = compared.challenger.measured.rows
    row = max(rows, key=lambda row: row["mae_pct"] - held.get((row["scenario"], row["run"]), 0.0))
    estimator = compared.challenger.resolved.model.estimator
    variants = [case for case in compared.cases if (case.scenario, case.run) == (row["scenario"], row["run"])]
    return max(variants, key=lambda case: np.abs(case.error(case.trace(estimator))).mean())


def _plot(case: Case, sides: Mapping[str, Scored]) -> bytes:
    title = f"{display_name(case.scenario)} {case.variant}".strip() + f", {case.run[-60:]}"
    shown = slice(None, None, 1 + len(case.soc) // MOST_POINTS)
    minutes, reference = (np.arange(len(case.soc)) / 60)[shown], 100 * case.soc[shown]
    with styled():
        figure, (soc, error) = panels(title, sides["challenger"].resolved.model.cell, 2, 2)
        soc.plot(minutes, reference, "k--", linewidth=1, label="reference", zorder=3)
        for (side, scored), colour in zip(sides.items(), (BLUE, ORANGE), strict=False):
            trace = case.trace(scored.resolved.model.estimator)
            found, band = 100 * trace.soc[shown], 300 * trace.soc_sigma[shown]
            soc.plot(minutes, found, color=colour, label=f"{side}, version {scored.resolved.version}")
            error.plot(minutes, found - reference, color=colour)
            error.fill_between(minutes, -band, band, color=colour, alpha=0.12, linewidth=0)
        # A wide band at power-on would flatten the errors, so they alone set the scale.
        reach = max(np.nanmax(np.abs(np.r_[0.5, line.get_ydata()])) for line in error.lines)
        error.set(
            xlabel="time (min)",
            title="Error, and each one's 3-sigma band (points)",
            ylim=(-1.3 * reach, 1.3 * reach),
        )
        soc.set(xlabel="time (min)", title="SOC (%)")
        soc.legend()
        return to_png(figure)
