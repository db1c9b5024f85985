"""The headline beside the counter with resets, through charges, slow cycles and a sleep."""

from matplotlib.figure import Figure

from socml.evaluation.figures.canvas import FAINT, legend, page, place, shorten
from socml.evaluation.figures.comparison import line_style
from socml.evaluation.figures.traces import draw_error, draw_soc, thinned
from socml.evaluation.metrics import RESETTING
from socml.evaluation.results import Results, display_name

ROW_IN, HOURS_FROM_S = 3.55, 6 * 3600


def charging_traces(results: Results) -> Figure | None:
    """The SOC above its error, for a typical case of each scenario."""
    if not (cases := results.typical_charging_cases()):
        return None
    rows, key = (len(cases) + 1) // 2, results.headline
    figure = page("Charging, slow cycles and sleep", results.cell, rows * ROW_IN + 0.6)
    for n, case in enumerate(cases):
        left_in, bottom_in = (0.75, 6.4)[n % 2], (rows - 1 - n // 2) * ROW_IN + 0.55
        above, below = (
            place(figure, left_in, bottom_in + 1.05, 4.9, 1.55),
            place(figure, left_in, bottom_in, 4.9, 0.9),
        )
        trace = case.trace(results.scores[key].model.estimator)
        draw_soc(above, case, trace, key)
        draw_error(below, case, trace)
        if RESETTING in results.scores:
            counted = 100 * case.trace(results.scores[RESETTING].model.estimator).soc
            minutes, (soc, error) = thinned([counted, counted - 100 * case.soc])
            above.plot(minutes, soc, **line_style(results, RESETTING))
            below.plot(minutes, error, **line_style(results, RESETTING))
        in_hours = len(case.soc) > HOURS_FROM_S
        for panel in (above, below) if case.scored_from else ():
            panel.axvspan(0, case.scored_from / 60, color=FAINT, alpha=0.3, linewidth=0, label="not scored")
        if in_hours:
            hours = below.xaxis.get_major_locator().tick_values(0, len(case.soc) / 3600)
            ticks = [h for h in hours if 0 <= h <= len(case.soc) / 3600]
            for panel in (above, below):
                panel.set_xticks([60 * h for h in ticks], [f"{h:g}" for h in ticks])
        name = f"{display_name(case.scenario)} {case.variant}".strip()
        mark = ", in sample" * (case.role != "test")
        above.set(title=f"{name}: {shorten(case.run, 24)}, {case.temperature_c:g} °C{mark}", ylabel="SOC (%)")
        above.tick_params(labelbottom=False)
        below.set(xlabel="time (h)" if in_hours else "time (min)", ylabel="error (points)")
    legend(figure, *figure.axes[::2])
    return figure
