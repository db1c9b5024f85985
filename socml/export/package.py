"""A deployment package: made from a model's folder, verified, and only then written."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from socml.errors import SocmlError
from socml.estimators.store import Model
from socml.export.c import toolchain
from socml.export.c.proof import Build
from socml.export.c.renderings import check_renderable, estimated_footprint
from socml.export.c.sources import DEFAULT_PREFIX, c_files, check_prefix
from socml.export.delivery import deliver, replaceable, with_manifest, write_files
from socml.export.folder import FACTS_FILE, FORMAT, GRAPH_FILE, prove_graph
from socml.export.templating import TEMPLATES, fill
from socml.export.vectors import TOLERANCE_SOC, Replay, load_vectors, pack_vectors
from socml.files import check_format, read_json
from socml.progress import say

TARGETS, CORTEX_M4 = ("c", "onnx"), "cortex-m4"
UNVERIFIED = (
    "This package is unverified: no C compiler was found, so its code was never run.\n"
    "Run its self-test (see README.md), or install gcc or clang and export it again.\n"
)


@dataclass(frozen=True, eq=False)
class Origin:
    """A model's folder and its place in the registry. No alias belongs here: the bytes must never change."""

    folder: Path
    model: Model
    name: str
    version: int | None = None
    metrics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    lineage: Mapping[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.name if self.version is None else f"{self.name} version {self.version}"


@dataclass(frozen=True)
class Package:
    """What an export wrote, and what was proven of it."""

    folder: Path
    seconds_replayed: int
    parity_soc: dict[str, float]
    """By where it ran, the largest difference from the Python estimator. Empty if it is unverified."""
    footprint: dict[str, int] = field(default_factory=dict)
    """Measured on the emulated Cortex-M4, if that was asked for."""


def export_package(
    origin: Origin, target: str, output: Path, *, prefix: str = DEFAULT_PREFIX, verify: str | None = None
) -> Package:
    if target not in TARGETS:
        raise SocmlError(f"The target {target!r} is not known. Choose c or onnx.")
    if verify not in (None, CORTEX_M4):
        raise SocmlError(f"There is no way to verify on {verify!r}. Choose {CORTEX_M4}, or leave it out.")
    if target == "onnx":
        if verify or prefix != DEFAULT_PREFIX:
            raise SocmlError("--prefix and --verify are for C. Leave them out, or choose --target c.")
        return _export_onnx(origin, output)
    return _export_c(origin, output, check_prefix(prefix), on_cortex_m4=verify is not None)


def _export_onnx(origin: Origin, output: Path) -> Package:
    replays, card = load_vectors(origin.folder), _card(origin)
    if not (origin.folder / GRAPH_FILE).is_file():
        raise SocmlError(f"{origin.folder}: holds no {GRAPH_FILE}. Restore it, or run `dvc repro` again.")
    graph = (origin.folder / GRAPH_FILE).read_bytes()
    files = {
        GRAPH_FILE: graph,
        "vectors.npz": pack_vectors(replays),
        "example.py": (TEMPLATES / "example.py.j2").read_bytes(),
        "README.md": fill('{% include "onnx.md.j2" %}', **card).encode(),
    }
    files = with_manifest(files, _identity(origin, target="onnx"))
    replaceable(files, output)
    parity = prove_graph(origin.model, graph, replays, TOLERANCE_SOC)
    deliver(files, output)
    return Package(output, _seconds(replays), {"onnxruntime": parity})


def _export_c(origin: Origin, output: Path, prefix: str, *, on_cortex_m4: bool) -> Package:
    model = origin.model
    check_renderable(model.estimator, origin.title)
    emulator = toolchain.cortex_m4() if on_cortex_m4 else None
    toolchains = [tools for tools in (toolchain.host(), emulator) if tools]
    replays = load_vectors(origin.folder)
    texts = c_files(replays, prefix, **_card(origin))
    if not toolchains:
        texts["UNVERIFIED.txt"] = UNVERIFIED
    identity = _identity(origin, target="c", prefix=prefix)
    files = with_manifest({name: text.encode() for name, text in texts.items()}, identity)
    replaceable(files, output)

    package = Package(output, _seconds(replays), {})
    with tempfile.TemporaryDirectory(prefix="socml-") as scratch:
        write_files(files, Path(scratch, "package"))
        for n, tools in enumerate(toolchains):
            say(f"Building with {tools.name} and replaying {package.seconds_replayed:,} s")
            build = Build(tools, Path(scratch, "package"), prefix, Path(scratch, str(n)))
            package.parity_soc[tools.name], answers = build.prove(model.key, replays)
            build.self_test()
            if tools is emulator:
                package = replace(package, footprint=build.footprint(answers))
    deliver(files, output)
    return package


def _seconds(replays: Sequence[Replay]) -> int:
    return sum(len(replay.soc) for replay in replays)


def _identity(origin: Origin, **choices: str) -> dict[str, Any]:
    model = origin.model
    return {
        **choices,
        "name": origin.name,
        "version": origin.version,
        "estimator": model.key,
        "model_sha256": model.sha256,
        "cell_type": model.cell.type,
        "simulated": model.cell.simulated,
        "lineage": dict(sorted(origin.lineage.items())),
    }


def _card(origin: Origin) -> dict[str, Any]:
    """What the model card's template reads."""
    path = origin.folder / FACTS_FILE
    facts = read_json(path)
    check_format(path, facts.get("format") if isinstance(facts, dict) else None, FORMAT)
    model = origin.model
    sizes = estimated_footprint(model.estimator)
    return {"origin": origin, "model": model, "sha256": model.sha256, "facts": facts, "footprint": sizes}
