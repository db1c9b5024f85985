"""From a folder with `runs.csv` to labelled runs, and a record of every check on the way."""

from dataclasses import asdict, dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from socml.compute.progress import Progress
from socml.data.cleaning.physics import HIGHEST_C_RATE, LOWEST_C_RATE
from socml.data.cleaning.resample import Array, stretches
from socml.data.dataset.joining import join_sources
from socml.data.dataset.labels import (
    SHORTEST_RUN_S,
    Capacity,
    LabelBasis,
    Labels,
    Piece,
    check_labels,
    label,
    lower_voltage,
    measure_capacity,
    upper_voltage,
    why_impossible,
)
from socml.data.dataset.manifest import (
    MANIFEST,
    ListedRun,
    ManifestError,
    SourceKey,
    data_files,
    read_manifest,
)
from socml.data.dataset.ocv_table import OcvTable, ocv_curves, read_ocv_table
from socml.data.dataset.roles import check_roles, costs, improvise, reassign
from socml.data.dataset.runs import CellFacts, Dataset, OcvCurve, Run
from socml.data.dataset.source import Fingerprint, Source, load_source
from socml.data.dataset.table_capacity import capacity_by_table
from socml.errors import SocmlError
from socml.params.data import DataSettings
from socml.params.stages import CellSettings

CHECKS_FORMAT = 1
TEMPERATURE_TOLERANCE_C = 6.0
SISTER_SHARE = (0.2, 2.0)
"""The capacities that an aged or a sister cell may have, as shares of the data set's."""


@dataclass(frozen=True, eq=False)
class Cut:
    run: Run
    source: Source
    rows: slice
    method: str
    warnings: list[str]


def prepare_dataset(raw: Path, cell: CellSettings, data: DataSettings) -> tuple[Dataset, dict[str, Any]]:
    """The runs of every role, and the content of `checks.json`."""
    warnings: list[str] = []
    entries = read_manifest(raw, warnings)
    check_roles(entries, raw / MANIFEST)
    entries, reassigned = reassign(entries)
    warnings += reassigned
    lacking = costs(entries)
    unlisted = [file for file in data_files(raw) if all(file not in entry.files for entry in entries)]
    sources, curves = _read_files(raw, entries, cell, data)
    entries = [entry for entry in entries if entry.source in sources]

    # A run with a capacity of its own is of an aged or a sister cell, and says nothing of this one.
    own = [entry for entry in entries if entry.capacity_ah is None]
    pieces = _visible_pieces(own, entries, sources)
    trained = [entry.cell for entry in own if entry.role == "train"] or [""]
    main = max(trained, key=trained.count)
    capacities = _capacities(pieces, curves, entries, main, cell)
    pieces = pieces or _visible_pieces(entries, entries, sources)
    facts, upper_is_known = _facts(pieces, capacities[main].ah, cell, raw)

    cuts: list[Cut] = []
    labelled: dict[tuple[object, float | None, float], list[Labels]] = {}
    modelled = {*trained, ""} if any(e.role == "ocv" and e.cell in trained for e in entries) else None
    for entry in entries:
        if entry.role == "ocv" and modelled and entry.cell not in modelled:
            continue  # Another cell's OCV test gives that cell its capacity, and must not shape the model.
        capacity_ah = entry.capacity_ah or capacities[entry.cell].ah
        if entry.capacity_ah and not SISTER_SHARE[0] <= capacity_ah / facts.capacity_ah <= SISTER_SHARE[1]:
            raise ManifestError(
                f"{raw / MANIFEST}: {entry.name} has capacity_ah {capacity_ah:g}, where the cell has "
                f"{facts.capacity_ah:.4g} Ah. Give it in Ah, and list only cells of one type."
            )
        basis = LabelBasis(capacity_ah, cell.coulombic_efficiency, facts.voltage_max_v, upper_is_known)
        which = (entry.source, entry.start_soc, capacity_ah)
        if which not in labelled:
            labelled[which] = label(sources[entry.source], entry.start_soc, basis)
        cuts += _cut(entry, sources[entry.source], labelled[which], basis, facts)

    warnings += dict.fromkeys(warning for capacity in capacities.values() for warning in capacity.warnings)
    warnings += _shared_data(cuts, raw / MANIFEST) + lacking
    runs = improvise([cut.run for cut in cuts])
    checks = {
        "format": CHECKS_FORMAT,
        "cell": asdict(facts),
        "capacity_source": capacities[main].source,
        "warnings": warnings,
        "unlisted": unlisted,
        "runs": [_record(cut) for cut in cuts],
    }
    return Dataset(facts, tuple(runs), tuple(curves)), checks


def _read_files(
    raw: Path, entries: list[ListedRun], cell: CellSettings, data: DataSettings
) -> tuple[dict[SourceKey, Source], list[OcvCurve]]:
    """The logs, and the curves of the `ocv` files that are tables."""
    to_read = {entry.source: entry for entry in entries}
    sources, progress = {}, Progress("reading files", len(to_read))
    tables: list[tuple[OcvTable, float]] = []
    for key, entry in to_read.items():
        try:
            files = [load_source(raw, file, entry.reading(data), cell.capacity_ah) for file in entry.files]
            sources[key] = join_sources(files, data.max_gap_s)
        except SocmlError as error:
            if entry.followed_by or not (
                table := read_ocv_table(raw, entry.file, entry.reading(data), error)
            ):
                raise
            if any(other.role != "ocv" for other in entries if other.source == key):
                raise ManifestError(
                    f"{raw / MANIFEST}: {entry.name} is a table of OCV against SOC. Give it the role ocv."
                ) from None
            tables.append((table, entry.temperature_c))
        progress.advance()
    return sources, ocv_curves(tables)


def _visible_pieces(
    chosen: list[ListedRun], entries: list[ListedRun], sources: dict[SourceKey, Source]
) -> list[Piece]:
    """The chosen OCV runs, and the files of the other chosen runs, less every test run and run not chosen."""
    pieces, seen = [], set()
    hidden = [entry for entry in entries if entry.role == "test" or entry not in chosen]
    for entry in chosen:
        source = sources[entry.source]
        if entry.role == "ocv":
            windows = source.windows(entry)
            windows = [slice(windows[0].start, windows[-1].stop)]
        elif entry.role != "test" and entry.source not in seen:
            seen.add(entry.source)
            visible = np.ones(len(source), bool)
            for other in (other for other in hidden if other.source == entry.source):
                for window in source.windows(other):
                    visible[window] = False
            # If nothing is left, the run is its own test run, which is refused further on.
            windows = [slice(a, b) for a, b in stretches(visible).tolist()] or source.windows(entry)
        else:
            continue
        pieces += [
            Piece(source, rows, entry.role == "ocv", entry.temperature_c, entry.cell) for rows in windows
        ]
    return pieces


def _capacities(
    pieces: list[Piece], curves: list[OcvCurve], entries: list[ListedRun], main: str, cell: CellSettings
) -> dict[str, Capacity]:
    names = dict.fromkeys([main, *(entry.cell for entry in entries if entry.capacity_ah is None)])
    if cell.capacity_ah:
        return dict.fromkeys(names, Capacity(cell.capacity_ah, "cell.capacity_ah in params.yaml"))
    if not pieces:
        stated_ah = max(entry.capacity_ah or 0.0 for entry in entries if entry.role == "train")
        return dict.fromkeys(names, Capacity(stated_ah, "the largest capacity_ah of a training run"))
    tested = {piece.cell for piece in pieces if piece.is_ocv}
    own = {name: measure_capacity([p for p in pieces if p.cell == name]) for name in tested}
    common = own.get(main) or measure_capacity(pieces)
    if curves and common.is_lower_bound:
        own[main] = common = capacity_by_table(pieces, curves)

    def borrowed(name: str) -> Capacity:
        warning = f"The cell {name} has no OCV test of its own, so its labels rest on {common.source}."
        return Capacity(common.ah, common.source, common.warnings + (warning,) * bool(name and tested))

    return {name: own.get(name) or borrowed(name) for name in names}


def _facts(pieces: list[Piece], capacity_ah: float, cell: CellSettings, raw: Path) -> tuple[CellFacts, bool]:
    upper_v, known = (cell.voltage_max_v, True) if cell.voltage_max_v else upper_voltage(pieces, capacity_ah)
    lower_v = cell.voltage_min_v or lower_voltage(pieces)
    if lower_v >= upper_v:
        raise SocmlError(
            f"{raw}: the voltage limits come out as {lower_v:g} and {upper_v:g} V. Check the voltage with "
            "`socml inspect`, and cell.voltage_min_v and cell.voltage_max_v in params.yaml."
        )
    caps_a = cell.discharge_max_a, cell.charge_max_a
    return CellFacts(
        cell.type, cell.simulated, capacity_ah, lower_v, upper_v, cell.coulombic_efficiency, *caps_a
    ), known


def _cut(
    entry: ListedRun, source: Source, labelled: list[Labels], basis: LabelBasis, facts: CellFacts
) -> list[Cut]:
    _check_rate(source, basis.capacity_ah)
    windows = source.windows(entry)
    if entry.role == "ocv":
        windows = [slice(windows[0].start, windows[-1].stop)]
    overlaps = [
        (part, slice(start, stop))
        for window in windows
        for part in labelled
        if (stop := min(window.stop, part.rows.stop)) - (start := max(window.start, part.rows.start))
        >= SHORTEST_RUN_S
    ]
    if not overlaps:
        raise SocmlError(f"{source.name}: {_why_unlabelled(entry, source, windows, basis)}")
    lost_s = sum(w.stop - w.start for w in windows) - sum(rows.stop - rows.start for _, rows in overlaps)
    cuts = []
    for n, (part, rows) in enumerate(overlaps, 1):
        samples = source.samples[rows]
        soc = part.soc[rows.start - part.rows.start : rows.stop - part.rows.start]
        if cause := why_impossible(soc):
            raise SocmlError(f"{source.name}: {cause}")
        warnings = [*part.warnings, *check_labels(soc, samples, entry.role)]
        if lost_s and len(source.unbroken) > 1:
            warnings.append(
                f"{lost_s} s were left out: after a gap under load the SOC is unknown until the next full "
                "charge."
            )
        if np.isnan(samples[0, 2]):
            samples = samples.copy()
            samples[:, 2] = entry.temperature_c
        warnings += _check_temperature(samples[:, 2], entry.temperature_c)
        name = entry.name if len(overlaps) == 1 else f"{entry.name} #{n}"
        own_ah = entry.capacity_ah or (basis.capacity_ah if basis.capacity_ah != facts.capacity_ah else None)
        run = Run(name, entry.role, entry.temperature_c, samples, soc, own_ah)
        cuts.append(Cut(run, source, rows, part.method, warnings))
    return cuts


def _check_rate(source: Source, capacity_ah: float) -> None:
    peak_a = max(source.summary["current_max_a"], -source.summary["current_min_a"])
    if not LOWEST_C_RATE <= peak_a / capacity_ah <= HIGHEST_C_RATE:
        raise SocmlError(
            f"{source.name}: the current peaks at {peak_a:.4g} A, which is {peak_a / capacity_ah:.4g} C for "
            f"a cell of {capacity_ah:.4g} Ah. Check its unit and the other files' with `socml inspect`, and "
            "that cell.capacity_ah is in Ah."
        )


def _why_unlabelled(entry: ListedRun, source: Source, windows: list[slice], basis: LabelBasis) -> str:
    if max(window.stop - window.start for window in windows) < SHORTEST_RUN_S:
        return f"{entry.name} is shorter than {SHORTEST_RUN_S} s. Remove it, or check the time's unit."
    if len(source.unbroken) > 1:
        return (
            f"{entry.name} cannot be labelled, because a gap under load at {source.unbroken[0].stop} s "
            "parts it from any known SOC. Export the test again without the gap, or remove it from "
            "runs.csv."
        )
    return (
        f"cannot be labelled: it holds no full charge (one that ends at {basis.upper_v:g} V with a low "
        f"current), and at {source.samples[0, 1]:.3f} V it does not seem to start full. Give its start_soc "
        "in runs.csv."
    )


def _check_temperature(measured_c: Array, stated_c: float) -> list[str]:
    """A cell warms under load, so it is enough that its coolest tenth agrees."""
    cool_c, usual_c = np.quantile(measured_c[:: max(len(measured_c) // 2000, 1)], [0.1, 0.5])
    if min(abs(cool_c - stated_c), abs(usual_c - stated_c)) <= TEMPERATURE_TOLERANCE_C:
        return []
    return [
        f"Its temperature reads about {usual_c:.0f} °C, but runs.csv says {stated_c:g} °C. "
        "Correct temperature_c, or check the probe and its unit."
    ]


def _shared_data(cuts: list[Cut], manifest: Path) -> list[str]:
    prints = [(cut, Fingerprint(cut.source.readings(cut.rows))) for cut in cuts]
    warnings = []
    for (a, print_a), (b, print_b) in combinations(prints, 2):
        roles = {a.run.role, b.run.role}
        if len(roles) == 1:
            continue
        if a.source is b.source:
            shared = min(a.rows.stop, b.rows.stop) - max(a.rows.start, b.rows.start) > 1
        else:
            shared = print_a.overlaps(print_b)
        both = f"{a.run.name} ({a.run.role}) and {b.run.name} ({b.run.role}) hold the same measurements"
        if shared and "test" in roles:
            raise ManifestError(
                f"{manifest}: {both}, so the model would be tested on what it was fitted to. Remove one of "
                "them."
            )
        if shared and "ocv" not in roles:
            warnings.append(f"{both}, so tuning cannot see overfitting. Remove one of them from runs.csv.")
    return warnings


def _record(cut: Cut) -> dict[str, Any]:
    run, summary = cut.run, cut.source.summary
    return {
        "name": run.name,
        "file": cut.source.file,
        "role": run.role,
        "temperature_c": run.temperature_c,
        "capacity_ah": run.capacity_ah,
        "seconds": len(run) - 1,
        "soc_start": float(run.soc[0]),
        "soc_min": float(run.soc.min()),
        "soc_max": float(run.soc.max()),
        "soc_end": float(run.soc[-1]),
        "label": cut.method,
        **summary,
        "warnings": summary["warnings"] + cut.warnings,
    }
