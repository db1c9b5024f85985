"""Proving a C package: its self-test, a replay of whole runs, and on a Cortex-M4 its footprint."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from socml.estimators.base import Trace
from socml.export.c.sources import HERE, with_prefix
from socml.export.c.toolchain import WARNINGS, Toolchain, call
from socml.export.vectors import Replay, check_parity
from socml.kernel import Array

STEP, START_UNKNOWN, START_FROM = range(3)
"""The orders and the answers are those of harness/replay.c."""
ANSWER = np.dtype([(name, "<f4") for name in ("soc", "soc_sigma", "flags", "instructions", "stack_bytes")])


class Answers(NamedTuple):
    runs: list[np.ndarray]
    """For each run, an `ANSWER` a second."""
    state_bytes: int
    stack_bytes: int


class Build:
    """A package's library, compiled by one toolchain in a scratch folder."""

    def __init__(
        self,
        toolchain: Toolchain,
        package: Path,
        prefix: str,
        folder: Path,
        options: Sequence[str] = WARNINGS,
    ) -> None:
        self.toolchain, self.package, self.prefix, self.folder = toolchain, package, prefix, folder
        self.options = (*options, "-I", str(package))
        self.library = toolchain.compile(sorted(package.glob("*.c")), folder / "library", *self.options)

    def program(self, name: str, sources: Sequence[Path]) -> Path:
        objects = self.toolchain.compile(sources, self.folder / name, *self.options)
        return self.toolchain.link([*objects, *self.library], self.folder / name / f"{name}.exe")

    def self_test(self) -> str:
        """The test's last line. A failure is an error."""
        program = self.program("self_test", sorted((self.package / "test").glob("*.c")))
        return self.toolchain.run(program).strip()

    def replay(self, runs: Sequence[Array], starts: Sequence[tuple[float, float]]) -> Answers:
        """Step through each run from its guess and sigma; a sigma of 0 is no guess."""
        harness = self.folder / "replay.c"
        harness.write_text(with_prefix((HERE / "harness" / "replay.c").read_text("utf-8"), self.prefix))
        program = self.program("replay", [harness])
        blocks = []
        for samples, (guess, sigma) in zip(runs, starts, strict=True):
            blocks.append(np.array([[START_FROM if sigma else START_UNKNOWN, guess, sigma, 0.0]]))
            blocks.append(np.insert(samples, 0, STEP, axis=1))
        np.concatenate(blocks).astype("<f4").tofile(program.with_name("orders.bin"))
        state_bytes = int(self.toolchain.run(program))
        answers = np.fromfile(program.with_name("answers.bin"), ANSWER)
        parts = np.split(answers, np.cumsum([len(block) for block in blocks[:-1]]))
        return Answers(parts[1::2], state_bytes, int(answers["stack_bytes"].max()))

    def prove(self, key: str, replays: Sequence[Replay]) -> tuple[float, Answers]:
        answers = self.replay([r.samples for r in replays], [(r.guess, r.guess_sigma) for r in replays])
        traces = [Trace(run["soc"], run["soc_sigma"], np.empty(0)) for run in answers.runs]
        return check_parity(f"The C of `{key}`, run with {self.toolchain.name},", replays, traces), answers

    def footprint(self, answers: Answers) -> dict[str, int]:
        """Flash counts every function of the header, the tables, and what they pull in from the C library."""
        header = (self.package / f"{self.prefix}.h").read_text("utf-8")
        kept = [f"-Wl,-u,{name}" for name in re.findall(rf"^\w+ ({self.prefix}_\w+)\(", header, re.M)]
        alone = [
            "-nostartfiles",
            "--specs=nano.specs",
            "--specs=nosys.specs",
            f"-Wl,--gc-sections,-e,{self.prefix}_step",
        ]
        call([*self.toolchain.compiler, *alone, *kept, *self.library, "-lm", "-o", "alone.elf"], self.folder)
        text, data = call(["arm-none-eabi-size", "alone.elf"], self.folder).splitlines()[1].split()[:2]
        instructions = np.concatenate([run["instructions"] for run in answers.runs]).astype(np.float64)
        return {
            "flash_bytes": int(text) + int(data),
            "state_bytes": answers.state_bytes,
            "stack_bytes": answers.stack_bytes,
            "instructions_per_step": round(instructions.mean()),
            "instructions_worst_step": round(instructions.max()),
        }
