"""The commands that read logs: `inspect`, `estimate` and `monitor`."""

import json
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from socml.cli.options import (
    CapacityOption,
    DbcOption,
    Format,
    FormatOption,
    ModelArgument,
    ParallelOption,
    ParamsOption,
    SchedulerOption,
    SeriesOption,
    StateOption,
    TemperatureOption,
    WorkersOption,
    WorkspaceOption,
)
from socml.compute.progress import say, show
from socml.data.pack.wiring import Wiring
from socml.errors import SocmlError

if TYPE_CHECKING:
    from socml.operations.fleet.summary import Summary
    from socml.operations.monitor.assessment import Monitoring
    from socml.registry.versions.resolve import Resolved


def inspect(
    file: Annotated[Path, typer.Argument(help="A cycler's export or a log.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Also draw the file, to a .png, .svg or .pdf.")] = None,
    params: Annotated[
        Path | None,
        typer.Option(
            help="The params.yaml whose `data` and `cell` apply; by default the nearest workspace's."
        ),
    ] = None,
    part: Annotated[str, typer.Option(help="The struct of a MAT file, or the sheet of a workbook.")] = "",
    series: SeriesOption = None,
    parallel: ParallelOption = 1,
    capacity: CapacityOption = None,
    dbc: DbcOption = None,
) -> None:
    """Say how a file was read, and what looks wrong in it."""
    from socml.data.inspection import inspect_file
    from socml.data.readers.can import with_dbc
    from socml.params import Params, load_params
    from socml.workspace.paths import nearest_workspace

    if params is None and (workspace := nearest_workspace(Path.cwd())):
        params = workspace.params
    settings = load_params(params) if params else Params()
    data, cell = with_dbc(settings.data, params, dbc).for_file(part), settings.cell
    found = inspect_file(file, data, cell, plot=plot, series=series, parallel=parallel, capacity_ah=capacity)
    print(json.dumps(found, indent=1) if as_json else _describe(found, plot))


def _describe(found: dict[str, Any], plot: Path | None) -> str:
    def span(quantity: str, unit: str, symbol: str) -> str:
        low, high = found[f"{quantity}_min_{unit}"], found[f"{quantity}_max_{unit}"]
        if low is None:
            return "none in the file"
        return f"{low:.5g} to {high:.5g} {symbol}, from {found['columns'][quantity]}"

    columns = found["columns"]
    clock = next(quantity for quantity in ("time", "step_time", "date") if quantity in columns)
    others = [
        f"{q}: {name}" for q, name in columns.items() if q not in (clock, "voltage", "current", "temperature")
    ]
    lines = [
        ("file", found["file"]),
        ("format", f"{found['format']} ({found['container']})"),
        ("rows", f"{found['rows']:,}"),
        (
            "duration",
            f"{found['duration_s']:.1f} s ({found['duration_s'] / 3600:.2f} h), from {columns[clock]}",
        ),
        ("voltage", span("voltage", "v", "V")),
        *_describe_cells(found),
        ("current", span("current", "a", "A")),
        ("temperature", span("temperature", "c", "°C")),
        ("charge", f"{found['charge_ah']:.4g} Ah in, {found['discharge_ah']:.4g} Ah out"),
        *[("also read", "; ".join(others))] * bool(others),
        *[("plot", str(plot))] * bool(plot),
        *(("vehicle", _describe_vehicle(vehicle)) for vehicle in found.get("vehicles", ())),
        *(("note", note) for note in found["notes"]),
        *(("warning", warning) for warning in found["warnings"]),
    ]
    if "cell_voltages" in found:
        lines.append(
            ("verdict", "A pack's log, for `socml estimate` and `socml monitor`. Training needs a cell's.")
        )
    elif not found["usable"]:
        lines.append(("verdict", "The prepare stage will refuse this file as it is read now."))
    return "\n".join(f"{label:<12}{text}" for label, text in lines)


def _describe_vehicle(found: dict[str, Any]) -> str:
    if "error" in found:
        return f"{found['vehicle']!r}: {found['error']}"
    return (
        f"{found['vehicle']!r}: {found['rows']:,} rows over {found['duration_s']:.1f} s, "
        f"{found['voltage_min_v']:.5g} to {found['voltage_max_v']:.5g} V, "
        f"{found['charge_ah']:.4g} Ah in, {found['discharge_ah']:.4g} Ah out"
    )


def _describe_cells(found: dict[str, Any]) -> list[tuple[str, str]]:
    if "cell_voltages" not in found:
        return []
    logged = {
        "each": "each with its voltage",
        "extremes": "with only the lowest and the highest voltage, so no cell can be told from another",
        "mean": "with only the pack's voltage, which shows neither the spread nor the weakest cell",
    }
    lines = [
        ("cells", f"{found['cells'] or 'an unknown number'} in series, {logged[found['cell_voltages']]}")
    ]
    if "spread_max_v" in found:
        usual_mv, most_mv = 1000 * found["spread_median_v"], 1000 * found["spread_max_v"]
        lines.append(("spread", f"usually {usual_mv:.0f} mV, at most {most_mv:.0f} mV"))
    for label, pick in (("lowest", min), ("highest", max)) if "each_cell" in found else ():
        cell = pick(found["each_cell"], key=lambda cell: cell["offset_v"])
        offset = f"{1000 * cell['offset_v']:+.0f} mV from the median cell on average"
        lines.append((label, f"cell {cell['cell']}, {cell['column']!r}, {offset}"))
    return lines


def estimate(
    model: ModelArgument,
    files: Annotated[
        list[Path],
        typer.Argument(help="Logs of cells or packs, at any rate and in any format, or folders of them."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for <file name>.soc.csv.")],
    initial_soc: Annotated[
        float | None, typer.Option(help="A guess of the first SOC, from 0 to 1; without it none is assumed.")
    ] = None,
    initial_sigma: Annotated[
        float | None, typer.Option(help="The standard deviation of that guess; 0.3 by default.")
    ] = None,
    temperature: TemperatureOption = None,
    series: SeriesOption = None,
    parallel: ParallelOption = 1,
    capacity: CapacityOption = None,
    per_cell: Annotated[
        bool, typer.Option("--per-cell", help="Add a pack's soc_1, soc_2 and so on.")
    ] = False,
    gauge: Annotated[
        bool, typer.Option("--gauge", help="Add power limits, energy, times and the displayed SOC.")
    ] = False,
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw each pack's spread to <file name>.spread.png.")
    ] = False,
    table_format: FormatOption = Format.CSV,
    summary_only: Annotated[
        bool, typer.Option("--summary-only", help="Write just the summary, with a row for each log.")
    ] = False,
    state: StateOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    params: ParamsOption = None,
    dbc: DbcOption = None,
    plugin: Annotated[
        list[Path] | None, typer.Option(help="The .py file of a custom estimator, outside its workspace.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Estimate the SOC through logs, a row a second."""
    if initial_sigma is not None and initial_soc is None:
        raise SocmlError("--initial-sigma describes a guess, and none is given. Add --initial-soc.")
    if (per_cell or gauge) and summary_only:
        option = "--per-cell" if per_cell else "--gauge"
        raise SocmlError(f"{option} adds to the tables that --summary-only leaves out. Give one of them.")
    wiring = Wiring(series, parallel, capacity)
    _check_state(state, scheduler)

    from socml.estimators.base import UNKNOWN_SIGMA
    from socml.operations.estimate import CELLS, ESTIMATE, SUMMARY, Estimating
    from socml.operations.fleet import files as fleet
    from socml.operations.fleet.summary import Crew, Summary, chosen_crew
    from socml.operations.logs import Reading, data_settings
    from socml.params.plugins import import_file
    from socml.registry.versions.resolve import resolve_model

    for file in plugin or ():
        import_file(file)
    found, kind = fleet.each_log(files, output), table_format.value
    is_fleet = summary_only or any(file.is_dir() for file in files)
    path = output / f"{fleet.SUMMARY}.{kind}" if is_fleet else None
    written = (output / (task.stem + end.format(kind)) for task in found.tasks for end in (ESTIMATE, CELLS))
    fleet.check_outputs(files, chain(written, [path] if path else []))
    crew = chosen_crew(workers, scheduler, workspace) if is_fleet or scheduler else Crew(workers or 0)
    resolved = resolve_model(model, workspace)
    print(resolved.describe())
    work = Estimating(
        resolved.model,
        Reading(data_settings(workspace, params, dbc), wiring, temperature),
        initial_soc,
        UNKNOWN_SIGMA if initial_sigma is None else initial_sigma,
        per_cell,
        None if summary_only else kind,
        plot,
        gauge,
    )
    if state is None:
        return _report_logs(Summary("estimate", work, found, output, crew, SUMMARY, path), kind)

    from socml.operations.fleet.memory import remembering
    from socml.operations.fleet.resuming import Resuming

    with remembering(state, "estimate", resolved.model, files, work.reading) as folder:
        found = fleet.each_vehicle(files, output) if folder.vehicle is None else fleet.together(files)
        resuming = Resuming(work, folder, fleet.distinct_names(files), output)
        return _report_logs(
            Summary("estimate", resuming, found, output, Crew(crew.workers), SUMMARY, path), kind
        )


def _check_state(state: Path | None, scheduler: str | None) -> None:
    if state and scheduler:
        raise SocmlError(
            "--state is a folder of this machine, which a cluster cannot use. Leave out --scheduler."
        )


def _report_logs(summary: "Summary", kind: str) -> None:
    from socml.operations.estimate import ESTIMATE
    from socml.operations.fleet.summary import complain

    is_fleet, output, failures = summary.path is not None, summary.output, []
    earlier = 0
    for row in summary:
        earlier += "earlier" in row
        if is_fleet:
            complain(row)
        elif "error" in row:
            failures.append(row["error"])
        elif "earlier" not in row:
            for warning in row["warnings"]:
                say(f"warning: {warning}")
            show(f"{output / row['stem']}{ESTIMATE.format(kind)}: {_ending(row)}")
    if earlier:
        say(f"{earlier:,} of {summary.rows:,} logs were read on an earlier run, and not again.")
    if failures:
        raise SocmlError("\n".join(dict.fromkeys(failures)))
    if is_fleet:
        print(summary.outcome("logs"))
        summary.refuse_failures("logs")


def _ending(row: dict[str, Any]) -> str:
    line = f"{row['rows']} rows, ending at SOC {row['soc']:.3f} with sigma {row['soc_sigma']:.3f}"
    if "capacity_ah" in row:
        line += (
            f"; capacity {row['capacity_ah']:.4g} Ah with sigma {row['capacity_sigma_ah']:.2g}, "
            f"resistance {row['resistance_ratio']:.2f} times the tested cell's"
        )
    if "soc_min" in row:
        line += f"\n  The cells are at SOC {row['soc_min']:.3f} to {row['soc_max']:.3f}."
    if "weakest_cell" in row:
        line += f" The weakest of {row['cells']} is cell {row['weakest_cell']}, {row['weakest_column']!r}."
    return line


RETRAIN_STATUS, NAME_WIDTH = 3, 40


def monitor(
    model: ModelArgument,
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Logs of one cell or pack, oldest first unless they hold dates; or a fleet's folder."
        ),
    ],
    plot: Annotated[Path, typer.Option(help="The PNG file for the trend.")] = Path("monitor.png"),
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure as JSON.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with status 3 if it says to retrain.")] = False,
    temperature: TemperatureOption = None,
    series: SeriesOption = None,
    parallel: ParallelOption = 1,
    capacity: CapacityOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder for a fleet's summary and details.")
    ] = None,
    table_format: FormatOption = Format.CSV,
    state: StateOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    params: ParamsOption = None,
    dbc: DbcOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Judge a model on field logs: show the cells' health, and say whether to retrain."""
    if plot.suffix.lower() != ".png":
        raise SocmlError(f"{plot}: the trend is a PNG image. Give --plot a name that ends in .png.")
    wiring = Wiring(series, parallel, capacity)
    _check_state(state, scheduler)

    from socml.data.readers.vehicles import SeveralVehiclesError
    from socml.operations.fleet import files as fleet
    from socml.operations.fleet.memory import remembering
    from socml.operations.logs import Reading, Source, data_settings
    from socml.operations.monitor.assessment import Monitoring
    from socml.registry.versions.resolve import resolve_model

    reading = Reading(data_settings(workspace, params, dbc), wiring, temperature)
    in_folders = is_fleet = any(file.is_dir() for file in files)
    if not is_fleet and (output or workers or scheduler or table_format != Format.CSV):
        is_fleet = len(reading.vehicles([Source(file, str(file)) for file in files]).keys() - {""}) > 1
        if not is_fleet:
            raise SocmlError(
                "-o, --format, --workers and --scheduler are for a fleet. Give its folder, not files."
            )
    if table_format != Format.CSV and not output:
        raise SocmlError("--format is that of the summary, and none is written. Add -o with a folder for it.")
    # A worker has no use for the store, which does not travel.
    monitoring = Monitoring.of(replace(resolve_model(model, workspace), store=None), reading)
    with ExitStack() as stack:
        if state:
            folder = stack.enter_context(
                remembering(state, "monitor", monitoring.resolved.model, files, reading)
            )
            monitoring = replace(monitoring, folder=folder)
        if not is_fleet:
            try:
                retrain = _report_vehicle(monitoring, files, plot, as_json)
            except SeveralVehiclesError:
                is_fleet = True
        if is_fleet:
            from socml.operations.fleet.summary import Summary, chosen_crew
            from socml.operations.monitor.vehicles import Vehicles

            found = fleet.each_vehicle(files, output) if in_folders else fleet.together(files)
            path = output / f"{fleet.SUMMARY}.{table_format.value}" if output else None
            fleet.check_outputs(files, [path] if path else [])
            work, crew = Vehicles(monitoring, bool(output)), chosen_crew(workers, scheduler, workspace)
            crew = crew._replace(scheduler=None) if state else crew
            summary = Summary("monitor", work, found, output or Path(), crew, work.kinds, path)
            retrain = _report_fleet(summary, monitoring.resolved, plot, as_json)
    if check and retrain:
        raise typer.Exit(RETRAIN_STATUS)


def _report_vehicle(monitoring: "Monitoring", files: list[Path], plot: Path, as_json: bool) -> bool:
    """Returns whether it says to retrain."""
    from socml.operations.monitor.assessment import assess_logs
    from socml.operations.monitor.trend import write_trend

    assessment = assess_logs(monitoring, files)
    for warning in assessment.warnings:
        say(f"warning: {warning}")
    print(json.dumps(assessment.as_dict(), indent=1) if as_json else assessment)
    write_trend(assessment, plot)
    say(f"The trend is in {plot}")
    return assessment.verdict == "retrain"


def _report_fleet(summary: "Summary", resolved: "Resolved", plot: Path, as_json: bool) -> bool:
    """Print each vehicle as it is done. Returns whether any says to retrain."""
    from socml.operations.fleet.summary import complain
    from socml.operations.monitor.overview import Overview
    from socml.operations.monitor.vehicles import line

    tasks, overview = summary.found.tasks, Overview()
    width = min(max(len(task.label) for task in tasks), NAME_WIDTH)
    show("[" if as_json else resolved.describe())
    last = ""
    for row in summary:
        complain(row)
        overview.add(row)
        whole = {name: row.get(name) for name in summary.kinds}
        # Whether a comma follows a row is known only with the next.
        if not as_json or last:
            show(f"{last}," if as_json else line(row, width))
        last = json.dumps(whole) if as_json else ""
    show(f"{last}\n]" if as_json else f"Verdicts: {overview}")
    overview.write(resolved, plot)
    say(f"{summary.outcome('vehicles')}\nThe plot is in {plot}")
    summary.refuse_failures("vehicles")
    return bool(overview.verdicts["retrain"])
