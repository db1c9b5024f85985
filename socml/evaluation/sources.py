"""The report's table of the ensemble's sources, from what its calibration measured on the validation runs."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Source(NamedTuple):
    key: str
    share: float
    shares_by_temperature: list[float]
    alone_mae_pct: float | None
    mae_pct_without: float | None
    left_out: str
    """Why it is not in the ensemble, or nothing."""


class Sources(NamedTuple):
    rows: list[Source]
    temperatures: list[str]
    mae_pct: float | None
    mae_pct_without_nets: float | None
    settings: dict[str, Any]
    """The chosen settings that the table does not show."""


def sources(chosen: Mapping[str, Any]) -> Sources:
    """It has no rows for an estimator that is no ensemble."""

    def after(prefix: str) -> list[str]:
        return [name.removeprefix(prefix) for name in chosen if name.startswith(prefix)]

    temperatures = list(dict.fromkeys(name.split("C.share.")[0] for name in chosen if "C.share." in name))
    rows = [
        Source(
            key,
            chosen.get(f"share.{key}", 0.0),
            [chosen.get(f"{temperature}C.share.{key}", 0.0) for temperature in temperatures],
            chosen.get(f"mae_pct.alone.{key}"),
            chosen.get(f"mae_pct.without.{key}"),
            chosen.get(f"left_out.{key}", ""),
        )
        for key in after("share.") + after("left_out.")
    ]
    shown = ("share.", "mae_pct.", "left_out.") if rows else ()
    settings = {name: value for name, value in chosen.items() if not any(part in name for part in shown)}
    return Sources(
        rows, temperatures, chosen.get("mae_pct.ensemble"), chosen.get("mae_pct.without_nets"), settings
    )
