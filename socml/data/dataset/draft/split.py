"""Gives each cycle its role. Runs are held out whole, and training keeps what the models need most."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from socml.data.cleaning.resample import Array
from socml.data.dataset.draft.cycles import RECHARGE_SHARE, Cycle, Kind
from socml.data.dataset.draft.temperatures import ROOM_C

JOIN_LEVELS, LEFT_S = (0.8, 0.6, 0.4), 600
"""The scenarios join a test run where it falls through these, if it goes on for that long."""
NEEDED_LEVEL = 0.6
"""Two of the scenarios join a run here alone."""
NEARLY_AS_WIDE = 0.85
DEEPER_SOC = 0.03
FEWEST_CHARGES = 3
FASTER_THAN_OCV = 2.5
TEMPERATURES_TO_SPARE_TWO = 5


@dataclass(frozen=True, eq=False)
class Candidate:
    """Cycles of one file that share a role."""

    cycles: list[Cycle]
    socs: list[Array]
    temperature_c: float
    kind: Kind

    @cached_property
    def span(self) -> float:
        return max(float((np.maximum.accumulate(soc) - soc).max()) for soc in self.socs)

    @cached_property
    def levels(self) -> set[float]:
        """The levels at which a scenario can join it."""
        early = [soc[: max(len(soc) - LEFT_S, 0)] for soc in self.socs]
        return {at for at in JOIN_LEVELS if any(((soc[:-1] > at) & (soc[1:] <= at)).any() for soc in early)}

    @cached_property
    def order(self) -> tuple[str, int, str, int]:
        """By profile, then from the hardest load to the gentlest. Runs are held out from the end."""
        first = self.cycles[0]
        stem = Path(first.source.file).name.lower().split(".")[0]
        # Dates and serial numbers would give one profile different roles at different temperatures.
        profile = re.sub(r"(?<![a-z])[nmp]?\d+ ?(deg|°)?c?(?![a-z])|[\W_]", "", stem)
        hardness = _grade(max(cycle.peak_a for cycle in self.cycles))
        return profile if self.kind > Kind.STEADY else "", -hardness, stem, first.rows.start


def assign_roles(
    socs: dict[Cycle, Array], temperatures: dict[Cycle, float], capacity_is_stated: bool, notes: list[str]
) -> dict[Cycle, str]:
    """The role of each cycle that gets one. It is empty if there is nothing to train on."""
    kinds = _kinds(list(socs), temperatures)
    roles = {cycle: "ocv" for cycle, kind in kinds.items() if kind < Kind.CHARGE}
    groups = _candidates(kinds, socs, temperatures)
    if not groups:
        return {}
    everyone = [candidate for group in groups.values() for candidate in group]
    kept = _kept_for_training(groups, capacity_is_stated or bool(roles))
    held = _hold_out_spare_runs(groups, kept)
    if not _joinable(held):
        held |= _hold_out_temperatures(groups, notes)
    roles |= {cycle: held.get(each, "train") for each in everyone for cycle in each.cycles}
    if not held:
        _test_on_a_slow_cycle(roles, kinds, temperatures, notes)
    elif not _joinable(held):
        notes.append(
            f"No run that can be spared for testing falls through an SOC of {NEEDED_LEVEL} and goes on for "
            f"{LEFT_S} s, so the scenarios stale_guess and glitch will be missing. Add a discharge from full."
        )
    _note_gentle_tests(everyone, held, notes)
    charges = {cycle: socs[cycle] for cycle, kind in kinds.items() if kind == Kind.CHARGE}
    return roles | _roles_of_charges(charges, roles, temperatures, notes)


def _kinds(cycles: list[Cycle], temperatures: dict[Cycle, float]) -> dict[Cycle, Kind]:
    """Whether a slow run is the OCV test depends on what else the lab has run."""
    kinds = {cycle: cycle.kind for cycle in cycles}
    slow = [cycle for cycle in cycles if cycle.kind in (Kind.SLOW, Kind.SLOW_PULSES)]
    nothing_else = all(cycle.kind <= Kind.CHARGE for cycle in cycles)
    for cycle in slow:
        slowest_a = min(other.peak_a for other in slow if temperatures[other] == temperatures[cycle])
        if cycle.peak_a > FASTER_THAN_OCV * slowest_a or (nothing_else and cycle.kind == Kind.SLOW_PULSES):
            kinds[cycle] = Kind.STEADY if cycle.kind == Kind.SLOW else Kind.PULSES
    tested_c = {temperatures[cycle] for cycle in slow if kinds[cycle] < Kind.CHARGE}
    for cycle in cycles:
        if cycle.kind == Kind.SLOW_CHARGE and temperatures[cycle] not in tested_c:
            kinds[cycle] = Kind.CHARGE
    return kinds


def _candidates(
    kinds: dict[Cycle, Kind], socs: dict[Cycle, Array], temperatures: dict[Cycle, float]
) -> dict[float, list[Candidate]]:
    """By rising temperature. A file's cycles are alike, so they stay together if there are files enough."""
    groups = {}
    cycles = [cycle for cycle, kind in kinds.items() if kind > Kind.CHARGE]
    for temperature_c in sorted({temperatures[cycle] for cycle in cycles}):
        own = [cycle for cycle in cycles if temperatures[cycle] == temperature_c]
        together = defaultdict(list)
        for cycle in own:
            rivals = {
                other.source for other in own if kinds[cycle] < Kind.DRIVE or kinds[other] == Kind.DRIVE
            }
            together[cycle.source if len(rivals) >= 3 else cycle, kinds[cycle]].append(cycle)
        found = (
            Candidate(each, [socs[cycle] for cycle in each], temperature_c, kind)
            for (_, kind), each in together.items()
        )
        groups[temperature_c] = sorted(found, key=lambda candidate: candidate.order)
    return groups


def _kept_for_training(groups: dict[float, list[Candidate]], capacity_is_known: bool) -> set[Candidate]:
    kept = {temperature_c: _mainstay(group) for temperature_c, group in groups.items()}
    deepest = max((each for group in groups.values() for each in group), key=lambda each: each.span)
    if capacity_is_known or deepest.span <= max(each.span for each in kept.values()) + DEEPER_SOC:
        return set(kept.values())
    # The deepest discharge then gives the capacity, and a test run may not do that.
    at = deepest.temperature_c
    if deepest.kind == Kind.STEADY < kept[at].kind and len(groups[at]) > 2:
        return {deepest, *kept.values()}
    return set((kept | {at: deepest}).values())


def _mainstay(group: list[Candidate]) -> Candidate:
    """The run that must train: a wide one whose load changes. A pulse test leaves the drives free to test."""
    changing = [candidate for candidate in group if candidate.kind > Kind.STEADY] or group
    widest = max(candidate.span for candidate in changing)
    wide = [candidate for candidate in changing if candidate.span >= NEARLY_AS_WIDE * widest]
    return min(wide, key=lambda candidate: candidate.kind)


def _hold_out_spare_runs(groups: dict[float, list[Candidate]], kept: set[Candidate]) -> dict[Candidate, str]:
    held: dict[Candidate, str] = {}
    spares = {at: [each for each in reversed(group) if each not in kept] for at, group in groups.items()}
    for temperature_c, group in groups.items():
        spare, share = list(spares[temperature_c]), max(len(group) // 5, 1)
        for role in (["test"] * share + ["validation"] * share)[: len(spare)]:
            drives = sum(each.kind == Kind.DRIVE and each not in held for each in group)
            chosen = max(spare, key=lambda each: _fitness(each, role == "validation" and drives == 1))
            spare.remove(chosen)
            held[chosen] = role
    if "validation" in held.values():
        # Each net is tuned on the nearest validation run, so those should not all be at one temperature.
        alone = [spare[0] for spare in spares.values() if len(spare) == 1]
        alone.sort(key=lambda each: (-len(each.levels), abs(each.temperature_c - ROOM_C)))
        held |= dict.fromkeys(alone[1::2], "validation")
    if all(len(each.levels) < len(JOIN_LEVELS) for each, role in held.items() if role == "test"):
        wide = (each for spare in spares.values() for each in spare if len(each.levels) == len(JOIN_LEVELS))
        if best := max(wide, key=lambda each: (each not in held, each.kind), default=None):
            held[best] = "test"
    return held


def _fitness(candidate: Candidate, last_drive_trains: bool) -> tuple[bool, int, int]:
    """How well a run serves when it is held out."""
    likeness = 0 if last_drive_trains and candidate.kind == Kind.DRIVE else candidate.kind
    return NEEDED_LEVEL in candidate.levels, likeness, len(candidate.levels)


def _joinable(held: dict[Candidate, str]) -> bool:
    return any(role == "test" and NEEDED_LEVEL in each.levels for each, role in held.items())


def _hold_out_temperatures(groups: dict[float, list[Candidate]], notes: list[str]) -> dict[Candidate, str]:
    """Whole temperatures between others, where the cell changes least: in close steps, and in the warm."""
    at = list(groups)
    inner = [n for n in range(1, len(at) - 1) if any(NEEDED_LEVEL in each.levels for each in groups[at[n]])]
    inner.sort(key=lambda n: (at[n + 1] - at[n - 1], -at[n]))
    chosen = dict.fromkeys(inner[:1], "test")
    if len(at) >= TEMPERATURES_TO_SPARE_TWO:
        chosen |= dict.fromkeys([n for n in inner if abs(n - inner[0]) > 1][:1], "validation")
    for n, role in chosen.items():
        notes.append(
            f"No temperature has a whole run to spare, so {at[n]:g} °C is held out for the role {role}. The "
            f"models interpolate there, between {at[n - 1]:g} and {at[n + 1]:g} °C."
        )
    return {each: role for n, role in chosen.items() for each in groups[at[n]]}


def _test_on_a_slow_cycle(
    roles: dict[Cycle, str], kinds: dict[Cycle, Kind], temperatures: dict[Cycle, float], notes: list[str]
) -> None:
    """The last whole run that can be spared is a second slow test."""
    trained_c = [temperatures[cycle] for cycle, role in roles.items() if role == "train"]
    slow = [cycle for cycle in roles if kinds[cycle] in (Kind.SLOW, Kind.SLOW_PULSES)]
    slow.sort(key=lambda cycle: abs(temperatures[cycle] - ROOM_C))
    if spare := [cycle for cycle in slow[1:] if min(trained_c) <= temperatures[cycle] <= max(trained_c)]:
        roles[spare[0]] = "test"
        notes.append(
            f"Only the slow test {spare[0].name} can be spared for testing, so the report will say little "
            "about real loads. A second drive cycle mends that."
        )


def _note_gentle_tests(everyone: list[Candidate], held: dict[Candidate, str], notes: list[str]) -> None:
    if all(each.kind == Kind.STEADY for each in everyone):
        notes.append(
            "There is no drive cycle, so constant-current discharges stand in. They show little of the "
            "cell's dynamics: expect larger errors under a changing load than the report gives."
        )
    elif held and all(each.kind == Kind.STEADY for each, role in held.items() if role == "test"):
        notes.append(
            "The test runs are at a constant current, because training needs the runs whose load changes. "
            "Add a drive cycle to learn the error under a real load."
        )


def _roles_of_charges(
    charges: dict[Cycle, Array], roles: dict[Cycle, str], temperatures: dict[Cycle, float], notes: list[str]
) -> dict[Cycle, str]:
    """A charge goes with the discharge after it, unless that tests: the scenarios start in a discharge.

    The other charges train. The cell model fits drives worse if charges outweigh them, so repeats are few.
    """
    following = {(cycle.source, cycle.rows.start, temperatures[cycle]): role for cycle, role in roles.items()}
    trained = Counter(temperatures[cycle] for cycle, role in roles.items() if role == "train")
    alike: Counter[tuple[float, int]] = Counter()
    given, repeats = {}, []
    for charge, soc in charges.items():
        at = temperatures[charge]
        role = following.get((charge.source, charge.rows.stop, at))
        if role in ("train", "validation"):
            given[charge] = role
        elif np.ptp(soc) < RECHARGE_SHARE:
            notes += [f"Left out {charge.name}: it only tops the cell up."] * (role is None)
        elif not trained[at]:
            notes.append(f"Left out {charge.name}: it only charges, at {at:g} °C, where no discharge trains.")
        else:
            load = at, _grade(charge.source.samples[charge.rows, 0].max())
            alike[load] += 1
            if alike[load] <= max(trained[at], FEWEST_CHARGES):
                given[charge] = "train"
            else:
                repeats.append(charge.name)
    if repeats:
        notes.append(f"Left out, as repeats of the charges that train: {', '.join(repeats)}.")
    return given


def _grade(current_a: float) -> int:
    """The same number for currents within about a quarter of each other."""
    return round(4 * math.log(max(current_a, 1e-9)))
