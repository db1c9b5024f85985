"""A deployment package: made from a model's folder, verified, and only then put in the user's folder."""

import hashlib
import json
import shutil
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from socml.compute.progress import say
from socml.errors import SocmlError
from socml.estimators.store import Model
from socml.export.c import toolchain
from socml.export.c.renderings import check_renderable, estimated_footprint
from socml.export.c.sources import DEFAULT_PREFIX, c_files, check_prefix
from socml.export.c.toolchain import Build
from socml.export.folder import FACTS_FILE, FORMAT, GRAPH_FILE, prove_graph
from socml.export.templating import TEMPLATES, fill
from socml.export.vectors import TOLERANCE_SOC, Replay, load_vectors, pack_vectors
from socml.workspace.files import check_format, read_json, rename, sha256, write_bytes

MANIFEST_FORMAT = 1
MANIFEST_FILE = "manifest.json"


def with_manifest(files: Mapping[str, bytes], facts: Mapping[str, Any]) -> dict[str, bytes]:
    hashes = {name: hashlib.sha256(files[name]).hexdigest() for name in sorted(files)}
    manifest = {"format": MANIFEST_FORMAT, "producer": "socml", **facts, "files": hashes}
    return {**files, MANIFEST_FILE: (json.dumps(manifest, indent=1) + "\n").encode()}


def write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        write_bytes(folder / name, content)


def replaceable(files: Mapping[str, bytes], folder: Path) -> list[Path]:
    """The files of an earlier package in `folder`. Refuses if writing would destroy anything else."""
    if folder.exists() and not folder.is_dir():
        raise SocmlError(f"{folder}: is a file. Give a folder for the package.")
    earlier = _earlier_hashes(folder / MANIFEST_FILE, json.loads(files[MANIFEST_FILE]))
    for name in sorted({*files, *earlier}):
        path = folder / name
        if not path.exists() or (path.is_file() and path.read_bytes() == files.get(name)):
            continue
        if not path.is_file() or sha256(path) != earlier.get(name):
            cause = (
                "was changed after it was exported" if name in earlier else "is not from an earlier export"
            )
            raise SocmlError(f"{path}: {cause}, and would be lost. Move it, or export to another folder.")
    return [folder / name for name in earlier]


def deliver(files: Mapping[str, bytes], folder: Path) -> None:
    """A new folder appears whole or not at all. In an existing one the manifest is written last."""
    earlier = replaceable(files, folder)
    if folder.exists():
        for path in set(earlier) - {folder / name for name in files}:
            path.unlink(missing_ok=True)
        write_files(files, folder)
        return
    staged = folder.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        staged.mkdir(parents=True)
        write_files(files, staged)
        rename(staged, folder)
    except OSError as error:
        raise SocmlError(
            f"{folder}: cannot be written ({error.strerror}). Check its permissions and the free space."
        ) from error
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _earlier_hashes(path: Path, new: Mapping[str, Any]) -> dict[str, str]:
    try:
        old = json.loads(path.read_bytes())
        producer, listed = old["producer"], dict(old["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    if producer != "socml":
        return {}
    check_format(path, old.get("format"), MANIFEST_FORMAT)
    if any(old.get(key) != new.get(key) for key in ("target", "prefix")):
        raise SocmlError(
            f"{path.parent}: holds a package with another target or prefix. Give each package its own folder."
        )
    root = path.parent.resolve()
    inside = {name: digest for name, digest in listed.items() if (root / name).resolve().is_relative_to(root)}
    return inside | {MANIFEST_FILE: sha256(path)}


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
