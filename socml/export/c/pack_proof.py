"""A pack's C against Python, on this machine or in the emulator, and what its cells cost there."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from socml.errors import SocmlError
from socml.estimators.pack import Pack
from socml.estimators.pack.delta import DELTA
from socml.export.c.pack_vectors import ASLEEP_S, PackReplay
from socml.export.c.toolchain import Answers, Build
from socml.export.vectors import TOLERANCE_SOC

STEP, START_UNKNOWN, SLEEP = range(3)
"""The orders and the answers are those of harness/replay_pack.c."""
OUTPUTS = ("soc", "soc_sigma", "soc_min", "soc_max")
EMULATED_S = 1200
"""How much of each run the emulator replays, since it takes long over many cells."""


class PackAnswers(NamedTuple):
    rows: np.ndarray
    """A record a second; `cells` is [cells, 5], the fields of `soc_pack_cell`."""
    state_bytes: int
    stack_bytes: int


class PackProof(NamedTuple):
    parity_soc: float
    """The largest difference in any SOC, or in the pack's sigma."""
    instructions: np.ndarray
    state_bytes: int
    stack_bytes: int


def replay_pack(build: Build, replay: PackReplay) -> PackAnswers:
    rows, _, cells = replay.readings.shape
    steps = np.column_stack([np.full(rows, STEP), replay.current_a, replay.readings.reshape(rows, -1)])
    others = np.zeros((2, steps.shape[1]))
    others[:, :2] = [[START_UNKNOWN, 0.0], [SLEEP, ASLEEP_S]]
    orders = np.insert(steps, [0, rows // 2], others, axis=0)
    numbers = (*OUTPUTS, "weakest_cell", "flags", "instructions", "stack_bytes")
    answer = np.dtype([*((name, "<f4") for name in numbers), ("cells", "<f4", (cells, 5))])
    answers, state_bytes = build.obey("replay_pack", orders, answer)
    return PackAnswers(answers[orders[:, 0] == STEP], state_bytes, int(answers["stack_bytes"].max()))


def prove_pack(build: Build, key: str, replays: Iterable[PackReplay]) -> PackProof:
    worst, kept, state_bytes, stack_bytes = 0.0, [], 0, 0
    for replay in replays:
        rows, state_bytes, stack = replay_pack(build, replay)
        found = np.column_stack([*(rows[name] for name in OUTPUTS), rows["cells"][:, :, 0]])
        gap = np.abs(found - np.hstack([replay.outputs, replay.cell_soc]))
        if len(astray := np.argwhere(~(gap <= TOLERANCE_SOC))):
            second, column = astray[0]
            output = OUTPUTS[column] if column < len(OUTPUTS) else f"soc_{column - len(OUTPUTS) + 1}"
            raise SocmlError(
                f"The pack's C of `{key}`, run with {build.toolchain.name}, strays from Python on "
                f"{replay.name}: from second {second}, `{output}` differs by up to "
                f"{gap[:, column].max():.2g}, and {TOLERANCE_SOC} is allowed. Nothing was exported. "
                "Leave --series out, and keep one state for each cell."
            )
        worst, stack_bytes = max(worst, gap.max()), max(stack_bytes, stack)
        kept.append(rows["instructions"].astype(np.float64))
    return PackProof(float(worst), np.concatenate(kept), state_bytes, stack_bytes)


def pack_footprint(build: Build, proof: PackProof, pack: Pack, one_cell: Answers) -> dict[str, int]:
    instructions, cells = proof.instructions, pack.cells
    alone = np.concatenate([run["instructions"][:EMULATED_S] for run in one_cell.runs]).astype(np.float64)
    return {
        "cells": cells,
        "flash_bytes": build.flash_bytes("", "_pack"),
        "state_bytes": proof.state_bytes,
        "state_bytes_per_cell": 4 * (DELTA.end + 2 * pack.estimator.has_gauge),
        "stack_bytes": proof.stack_bytes,
        "instructions_per_step": round(instructions.mean()),
        "instructions_worst_step": round(instructions.max()),
        "instructions_per_cell": round((instructions.mean() - alone.mean()) / (cells - 1)),
    }
