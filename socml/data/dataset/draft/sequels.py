"""Finds the files that go on with another file's test, from their names, their clocks and their voltages."""

import re
from pathlib import PurePosixPath

import numpy as np

from socml.data.dataset.draft.cycles import SHALLOWEST_SHARE
from socml.data.dataset.joining import join_sources, pause_s
from socml.data.dataset.labels import FLOWING_C, LabelBasis, deepest_discharge, full_charges, seems_full
from socml.data.dataset.source import Source

SAME_V = 0.05
"""The voltage is taken to go on from one file to the next if it moves by less than this."""
PROMPT_S = 120
"""Files with unrelated names are joined only if the clock of one goes on within this time of the other's."""
_PART = re.compile(r"(?:(?<![a-z])(?:s|pt|seg|file|cont)|script|part|segment|teil)[ _-]?(\d{1,3})(?![\dc])")
_LAST_NUMBER = re.compile(r"(?<!\d)(\d{1,4})\)?$")


def join_sequels(
    sources: list[Source], basis: LabelBasis, max_gap_s: float, notes: list[str]
) -> list[Source]:
    """The sources, with those that belong to one test joined."""
    chains = {source: [source] for source in sources}
    for links in (_named_as_parts, _clock_goes_on, _numbered_in_turn):
        for later in sources:
            before = [
                c for c in chains.values() if later in chains and c[0] is not later and links(c[-1], later)
            ]
            strict = links is _numbered_in_turn
            fitting = [c for c in before if _goes_on(join_sources(c, max_gap_s), later, basis, strict)]
            if len(fitting) == 1:
                fitting[0] += chains.pop(later)
    joined = [join_sources(chain, max_gap_s) for chain in chains.values()]
    if count := sum(bool(source.followed_by) for source in joined):
        notes.append(
            f"{count} test{'s were' if count > 1 else ' was'} saved in several files: see followed_by. "
            "Check that nothing was done to the cell between them."
        )
    return joined


def _counter(source: Source, pattern: re.Pattern[str]) -> tuple[str, int] | None:
    """The name without its last counter, and that counter."""
    name = re.sub(r"(\.[a-z][a-z0-9]*)+$", "", source.file.lower())
    found = list(pattern.finditer(name))
    if not found:
        return None
    return name[: found[-1].start(1)] + name[found[-1].end(1) :], int(found[-1][1])


def _counts_on(earlier: Source, later: Source, pattern: re.Pattern[str]) -> bool:
    before, after = _counter(earlier, pattern), _counter(later, pattern)
    return bool(before and after == (before[0], before[1] + 1) and earlier.part == later.part)


def _named_as_parts(earlier: Source, later: Source) -> bool:
    return _counts_on(earlier, later, _PART)


def _numbered_in_turn(earlier: Source, later: Source) -> bool:
    return _counts_on(earlier, later, _LAST_NUMBER)


def _clock_goes_on(earlier: Source, later: Source) -> bool:
    pause = pause_s(earlier, later)
    if pause is None or earlier.part != later.part:
        return False
    beside = PurePosixPath(earlier.file).parent == PurePosixPath(later.file).parent
    return (beside and abs(pause) <= PROMPT_S) or _numbered_in_turn(earlier, later)


def _goes_on(earlier: Source, later: Source, basis: LabelBasis, strict: bool) -> bool:
    """Whether the later file finds the cell as the earlier left it, and is no whole test by itself.

    With `strict`, nothing but a bare number links the two, so the voltage must go on without a jump.
    """
    least_ah = SHALLOWEST_SHARE * basis.capacity_ah

    def discharges(rows: slice) -> bool:
        return deepest_discharge(later.charge_ah[rows])[0] >= least_ah

    if any(
        discharges(slice(n, None)) and not discharges(slice(n)) for n in full_charges(later.samples, basis)
    ):
        return False
    jump_v = later.samples[0, 1] - earlier.samples[-1, 1]
    ends_high = earlier.charge_ah.max() - earlier.charge_ah[-1] < least_ah
    if seems_full(later.samples, basis) and (discharges(slice(None)) or not ends_high):
        return False
    if strict:
        return bool(abs(jump_v) <= SAME_V / 5)
    if abs(jump_v) <= SAME_V:
        return True
    # Tests of several cells, or repeats of one test, all start at the same voltage.
    if (
        abs(later.samples[0, 1] - earlier.samples[0, 1]) <= SAME_V / 2
        and abs(earlier.charge_ah[-1]) > least_ah
    ):
        return False
    # Otherwise the voltage may only have stepped with a new load, or relaxed from the last one.
    flowing_a = FLOWING_C * basis.capacity_ah
    if abs(later.samples[0, 0]) > flowing_a:
        step_a = later.samples[0, 0] - earlier.samples[-1, 0]
        return bool(
            abs(step_a) > flowing_a and step_a * jump_v > 0 and (jump_v < 0 or later.samples[0, 0] > 0)
        )
    loads_a = earlier.samples[np.abs(earlier.samples[:, 0]) > flowing_a, 0]
    return bool(jump_v * loads_a[-3600:].sum() < 0)
