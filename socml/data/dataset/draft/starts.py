"""Labels the cycles as the prepare stage will, and finds a starting SOC for the files that need one."""

from typing import NamedTuple

import numpy as np

from socml.data.cleaning.resample import Array
from socml.data.dataset.draft.cycles import Cycle, Kind
from socml.data.dataset.draft.questions import Ask, answer_to
from socml.data.dataset.labels import (
    FLOWING_C,
    IRON_PHOSPHATE_V,
    NEAR_UPPER_V,
    SHORTEST_RUN_S,
    LabelBasis,
    Labels,
    label,
    seems_full,
    why_impossible,
)
from socml.data.dataset.manifest import parse_soc
from socml.data.dataset.source import Source

WHOLE_SHARE = 0.85
"""A sweep over this share of the capacity, from one voltage limit or to one, is taken to be whole."""
CLOSES_SOC = 0.01
LOADED_DROP_V = 0.35
UPPER_PLATEAU_V, KNEE_V = 3.32, 2.9
"""A full LFP cell relaxes to its upper plateau within a day, and an empty one is below the knee."""


class Labelled(NamedTuple):
    start_soc: float | None
    """What runs.csv must say of the file. None where the file itself tells."""
    soc: Array


def label_cycles(
    cycles: list[Cycle], basis: LabelBasis, ask: Ask | None, notes: list[str]
) -> dict[Cycle, Labelled]:
    """The cycles that can be labelled."""
    labelled = {}
    for source in dict.fromkeys(cycle.source for cycle in cycles):
        own = [cycle for cycle in cycles if cycle.source is source]
        start_soc, parts = None, label(source, None, basis)
        if not parts:
            start_soc = _start_soc(source, basis, ask, notes)
        elif _is_miscounted(own[0], parts[0], basis):
            start_soc = 1.0
        if start_soc is not None:
            parts = label(source, start_soc, basis)
        for cycle in own:
            start, stop = cycle.rows.start, cycle.rows.stop
            pieces = (p.soc[max(start - p.rows.start, 0) : max(stop - p.rows.start, 0)] for p in parts)
            soc = max(pieces, key=len, default=np.empty(0))
            if len(soc) < SHORTEST_RUN_S:
                notes.append(f"Left out {cycle.name}: its SOC is unknown. Add it with its start_soc.")
            elif cause := why_impossible(soc):
                notes.append(f"Left out {cycle.name}: {cause}")
            else:
                labelled[cycle] = Labelled(start_soc, soc)
    return labelled


def _is_miscounted(first: Cycle, labels: Labels, basis: LabelBasis) -> bool:
    """Whether a file starts full, although the count back from its first full charge says otherwise.

    A cold charge stops short of full, and over a slow test the cycler's offset adds up to several points.
    """
    if first.rows.start or labels.rows.start or (excess := labels.soc[0] - 1.0) == 0:
        return False
    slow = first.kind in (Kind.SLOW, Kind.SLOW_PULSES)
    if seems_full(first.source.samples, basis):
        return bool(slow or excess > CLOSES_SOC)
    return bool(slow and abs(excess) < 1 - WHOLE_SHARE and _may_start_full(first.source, basis))


def _start_soc(source: Source, basis: LabelBasis, ask: Ask | None, notes: list[str]) -> float | None:
    voltage_v, moved = source.samples[:, 1], source.charge_ah / basis.capacity_ah
    top_v = voltage_v[: moved.argmax() + 1].max()
    if moved.max() >= WHOLE_SHARE and top_v >= basis.upper_v - NEAR_UPPER_V:
        notes.append(f"Check start_soc of {source.title}: it was taken to charge the cell to full.")
        return round(max(1.0 - float(moved.max()), 0.0), 3)
    if moved.min() <= -WHOLE_SHARE and _may_start_full(source, basis):
        notes.append(f"Check start_soc of {source.title}: it was taken to discharge the cell from full.")
        return 1.0
    question = (
        f"{source.title} holds no full charge and starts at {voltage_v[0]:.3f} V. "
        "Its SOC there (0 to 1, or skip)"
    )
    return answer_to(ask, question, parse_soc) if ask else None


def _may_start_full(source: Source, basis: LabelBasis) -> bool:
    """A full cell reads well below its upper voltage under a load, and an LFP cell also after a long rest."""
    current_a, voltage_v = source.samples[0, :2]
    if current_a < -FLOWING_C * basis.capacity_ah:
        return bool(voltage_v >= basis.upper_v - LOADED_DROP_V)
    return bool(UPPER_PLATEAU_V <= voltage_v < IRON_PHOSPHATE_V[0] and source.samples[:, 1].min() < KNEE_V)
