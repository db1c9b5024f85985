"""The registry as text for a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from socml.registry.versions.lookup import Cell

if TYPE_CHECKING:
    from socml.registry.gate.verdict import Verdict

SCENARIOS = {
    "known": "known_start",
    "offset": "offset_start",
    "blind": "blind_start",
    "bias": "current_bias",
    "noise": "sensor_noise",
}
RECENT_VERSIONS, RECENT_MOVES = 3, 5


def models_text(models: Sequence[dict[str, Any]], *, everything: bool) -> str:
    """Without `everything`, only the versions with an alias, the latest ones and the last moves."""
    versions = [["model", "version", "alias", "cell", *SCENARIOS, "registered (UTC)"]]
    moves = [["when (UTC)", "model", "champion", "action", "who", "why"]]
    hidden = 0
    for model in models:
        latest = model["versions"][0 if everything else -RECENT_VERSIONS :]
        shown = [version for version in model["versions"] if version["aliases"] or version in latest]
        recent = model["history"][0 if everything else -RECENT_MOVES :]
        hidden += len(model["versions"]) - len(shown) + len(model["history"]) - len(recent)
        versions += [_version_row(model["name"], version) for version in shown]
        moves += [_move_row(model["name"], move) for move in recent]
    parts = [
        f"{_table(versions)}\nThe figures are MAE in points, on the test runs of the day of registration."
    ]
    if len(moves) > 1:
        parts.append(_table(moves))
    if hidden:
        parts.append(f"{hidden} older rows are left out. `socml models NAME` shows all of a model's.")
    return "\n\n".join(parts)


def verdict_text(verdict: Verdict) -> str:
    rival = (
        "there is no champion" if verdict.champion is None else f"the champion is version {verdict.champion}"
    )
    title = (
        f"{verdict.name} version {verdict.version}, for {verdict.cell}; {rival}. Scored on {verdict.runs}."
    )
    rows = [
        [
            c.name,
            *(_figure(v, ".4g") for v in (c.challenger, c.champion, c.limit)),
            "ok" if c.passed else "FAILED",
        ]
        for c in verdict.checks
    ]
    return f"{title}\n\n{_table([['check', 'challenger', 'champion', 'at most', ''], *rows])}"


def _version_row(name: str, version: dict[str, Any]) -> list[str]:
    cell = Cell(version["cell_type"], version["simulated"]).label
    errors = [
        _figure(version["metrics"].get(f"{scenario}.mae_pct"), ".2f") for scenario in SCENARIOS.values()
    ]
    return [
        name,
        str(version["version"]),
        ", ".join(version["aliases"]),
        cell,
        *errors,
        _time(version["created"]),
    ]


def _move_row(name: str, move: dict[str, Any]) -> list[str]:
    change = f"{move['previous'] or 'none'} -> {move['version'] or 'none'}"
    return [_time(move["when"]), name, change, move["action"], move["who"], move["why"]]


def _figure(value: float | None, style: str) -> str:
    return (
        "-"
        if value is None
        else str(int(value))
        if value >= 1000 and value % 1 == 0
        else format(value, style)
    )


def _time(iso: str) -> str:
    return iso[:16].replace("T", " ")


def _table(rows: Sequence[Sequence[str]]) -> str:
    """Plain columns that are never cut or wrapped, so that they survive a pipe or a scheduler's log."""
    rows = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
