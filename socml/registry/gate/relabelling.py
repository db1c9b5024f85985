"""Whether runs are labelled as they were when the champion was accepted.

The gate scores both versions on today's labels. If those are wrong, the version that learned them wins.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from socml.compute.hashing import value_hash
from socml.data.dataset.runs import Run
from socml.registry.gate.checks import Check

NAME = "labels: largest change, in points"
MOST_CHANGE_PCT = 0.5
"""A repeated capacity test moves the labels by less."""
KEPT_LABELS = 33
REMEDY = (
    "Check `cell.capacity_ah` and `cell.coulombic_efficiency` in params.yaml, and `start_soc` and "
    "`capacity_ah` in runs.csv. No score can tell which labels are right. If the new ones are, promote with "
    "`--force`."
)


def rounded_fingerprint(run: Run) -> str:
    """For the runs in sample. Slow tests are long, so they are stored as float32."""
    return value_hash(run.samples.astype(np.float32))[:8]


class Labels(NamedTuple):
    """The cell's capacity, and some evenly spaced labels of each run."""

    capacity_ah: float
    socs: dict[str, list[list[float]]]
    """By fingerprint. One file may be listed twice, with different labels."""

    @classmethod
    def of(cls, capacity_ah: float, runs: Iterable[Run]) -> Self:
        socs: dict[str, list[list[float]]] = {}
        for run in runs:
            socs.setdefault(rounded_fingerprint(run), []).append(run.soc[_rows(run)].round(5).tolist())
        return cls(capacity_ah, socs)

    def extended(self, later: "Labels") -> "Labels":
        """What is known stays as it was, so that small changes cannot add up."""
        return Labels(self.capacity_ah, later.socs | self.socs)


class _Change(NamedTuple):
    size_pct: float
    text: str


def relabelling(accepted: Labels, capacity_ah: float, runs: Sequence[Run]) -> Check | None:
    """The failed check, if the labels have changed. Another capacity changes them for new runs too."""
    found = (_change(run, old) for run in runs if (old := accepted.socs.get(rounded_fingerprint(run))))
    changes = [change for change in found if change.size_pct > MOST_CHANGE_PCT]
    parts = []
    if (size_pct := 100 * abs(capacity_ah / accepted.capacity_ah - 1)) > MOST_CHANGE_PCT:
        parts.append(f"the capacity was {accepted.capacity_ah:.4g} Ah and is now {capacity_ah:.4g} Ah")
    if changes:
        size_pct, text = max(changes)
        others = len(changes) - 1
        parts.append(
            text + f", and {others} more {'run is' if others == 1 else 'runs are'} relabelled" * bool(others)
        )
    if not parts:
        return None
    finding = f"the labels have changed since the champion was accepted: {'; '.join(parts)}"
    return Check(NAME, size_pct, None, MOST_CHANGE_PCT, finding, remedy=REMEDY)


def _rows(run: Run) -> np.ndarray:
    return np.linspace(0, len(run) - 1, KEPT_LABELS).round().astype(int)


def _change(run: Run, earlier: Sequence[Sequence[float]]) -> _Change:
    rows = _rows(run)
    new = run.soc[rows]
    old = min(map(np.array, earlier), key=lambda socs: np.abs(new - socs).max())
    # Rounded, so that a shift of the whole run is shown at its start.
    n = int(np.abs(new - old).round(4).argmax())
    text = f"the SOC of {run.name} at {rows[n]} s was {old[n]:.3f} and is now {new[n]:.3f}"
    return _Change(100 * float(abs(new[n] - old[n])), text)
