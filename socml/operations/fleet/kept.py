"""What goes from one of a vehicle's logs to the next, and how it is stored."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from socml.data.pack.wiring import Wiring
from socml.estimators.carrying import carry_pack_state, carry_state
from socml.estimators.store import Model
from socml.kernel import Array
from socml.operations.fleet.dates import Dates
from socml.operations.pack.following import CellLayout, Follower
from socml.operations.tables import Record

KEPT_PERIODS, KEPT_ROWS = 200, 300


@dataclass
class Kept:
    state: Array | None = None
    """A cell's. `monitor` keeps a pack's median cell here too."""
    pack: Follower | None = None
    periods: list[Record] = field(default_factory=list)
    dates: Dates = field(default_factory=dict)
    """Of the latest log that had any."""
    clock_s: float | None = None
    resting: bool = False
    """What the last log's own clock showed at its end, and whether no current flowed then."""

    def copy(self) -> Self:
        pack = copy(self.pack)
        if pack:
            pack.course = list(pack.course)
        state = None if self.state is None else self.state.copy()
        return replace(self, state=state, pack=pack, periods=list(self.periods))

    def stored(self) -> Record:
        return vars(self) | {
            "state": None if self.state is None else self.state.tolist(),
            "pack": self.pack and _stored_pack(self.pack),
            "periods": self.periods[-KEPT_PERIODS:],
        }

    @classmethod
    def restore(cls, stored: Record, earlier: Model, model: Model, wiring: Wiring) -> Self:
        """`earlier` is the model that it was stored with, and may be `model` itself."""
        kept = cls(**stored)
        if stored["state"] is not None:
            kept.state = state = np.array(stored["state"], np.float64).reshape(earlier.estimator.state_size)
            if earlier is not model:
                kept.state = carry_state(earlier, state, model)
                kept.periods = list(map(_rebasing(earlier, state, model, kept.state), kept.periods))
        if pack := stored["pack"]:
            layout = CellLayout(**pack["layout"])
            kept.pack = follower = Follower(model, wiring, layout)
            follower.last, follower.logged_s = pack["last"], pack["logged_s"]
            follower.course, state = [np.array(pack["course"])], np.array(pack["state"], np.float64)
            follower.state = (
                state if earlier is model else carry_pack_state(earlier, state, model, layout.filters)
            )
        return kept


def _stored_pack(pack: Follower) -> Record:
    course = np.concatenate(pack.course)
    even = np.searchsorted(course[:, 0], np.linspace(course[0, 0], course[-1, 0], KEPT_ROWS))
    return {
        "layout": CellLayout(pack.kind, pack.series, pack.numbers, pack.headings, pack.pack.cells)._asdict(),
        "state": pack.state.tolist(),
        "last": pack.last,
        "logged_s": pack.logged_s,
        "course": course[np.unique(even)].round(5).tolist(),
    }


def _rebasing(earlier: Model, state: Array, model: Model, carried: Array) -> Callable[[Record], Record]:
    """A period's health is set against the new model's cell. How well the earlier one followed is dropped."""
    scales: dict[str, Any] = {}
    if earlier.estimator.tracks_health and model.estimator.tracks_health:
        old, new = earlier.estimator.read_health(state), model.estimator.read_health(carried)
        scales["capacity_change_pct"] = earlier.cell.capacity_ah / model.cell.capacity_ah
        scales["resistance_change_pct"] = new.resistance_ratio / old.resistance_ratio

    def rebase(period: Record) -> Record:
        kept = {name: period[name] for name in ("file", "start_s", "end_s")}
        kept |= {name: (100 + period[name]) * scale - 100 for name, scale in scales.items() if name in period}
        if "capacity_change_pct" in kept:
            kept["capacity_ah"] = period["capacity_ah"]
            kept["capacity_sigma_pct"] = period["capacity_sigma_pct"] * scales["capacity_change_pct"]
        return kept

    return rebase
