"""A deployment package: made from a model's folder, verified, and only then put in the user's folder."""

import tempfile
from dataclasses import replace
from pathlib import Path

from socml.compute.progress import say
from socml.errors import SocmlError
from socml.export.c import toolchain
from socml.export.c.gauge_proof import prove_gauge
from socml.export.c.pack_proof import EMULATED_S, pack_footprint, prove_pack
from socml.export.c.pack_vectors import check_series, spread_run
from socml.export.c.renderings import check_renderable
from socml.export.c.sources import DEFAULT_PREFIX, c_files, check_prefix
from socml.export.c.toolchain import Build
from socml.export.delivery import deliver, replaceable, with_manifest, write_files
from socml.export.origin import Origin, Package
from socml.export.targets import export_target
from socml.export.vectors import load_vectors, seconds

UNVERIFIED = (
    "This package is unverified: no C compiler was found, so its code was never run.\n"
    "Run its self-test (see README.md), or install gcc or clang and export it again.\n"
)


def export_package(
    origin: Origin,
    target: str,
    output: Path,
    *,
    prefix: str = DEFAULT_PREFIX,
    verify: str | None = None,
    series: int | None = None,
) -> Package:
    if series is not None and target != "c":
        raise SocmlError(
            "--series is for C. Leave it out and run one model for each cell, or choose --target c."
        )
    if target != "c":
        return export_target(origin, target, output, prefix, verify)
    return _export_c(origin, output, check_prefix(prefix), verify, series)


def _export_c(
    origin: Origin, output: Path, prefix: str, processor: str | None, series: int | None
) -> Package:
    model = origin.model
    check_renderable(model.estimator, origin.title)
    pack = None if series is None else check_series(model.estimator, series, origin.title)
    emulator = None if processor is None else toolchain.emulator(processor)
    toolchains = [tools for tools in (toolchain.host(), emulator) if tools]
    replays = load_vectors(origin.folder)
    texts = c_files(replays, prefix, pack=pack, **origin.card())
    if not toolchains:
        texts["UNVERIFIED.txt"] = UNVERIFIED
    identity = origin.identity(target="c", prefix=prefix) | ({"series": series} if pack else {})
    files = {name: text.encode() for name, text in texts.items()} | origin.notice_files()
    files = with_manifest(files, identity)
    replaceable(files, output)

    package = Package(output, seconds(replays), {})
    with tempfile.TemporaryDirectory(prefix="socml-") as scratch:
        write_files(files, Path(scratch, "package"))
        for n, tools in enumerate(toolchains):
            say(f"Building with {tools.name} and replaying {package.seconds_replayed:,} s")
            build = Build(tools, Path(scratch, "package"), prefix, Path(scratch, str(n)))
            package.parity_soc[tools.name], answers = build.prove(model.key, replays)
            build.self_test()
            if tools is emulator:
                package = replace(package, footprint=build.footprint(answers))
            if pack:
                say(f"Replaying a pack of {pack.cells} cells")
                rows = EMULATED_S if tools is emulator else None
                proof = prove_pack(
                    build, model.key, (spread_run(pack, r.name, r.samples[:rows]) for r in replays)
                )
                package.parity_soc[tools.name] = max(package.parity_soc[tools.name], proof.parity_soc)
                if tools is emulator:
                    package.pack_footprint.update(pack_footprint(build, proof, pack, answers))
            if model.estimator.has_gauge:
                costs = prove_gauge(build, model.key, model.estimator, pack, replays[0].samples)
                for footprint, cost in zip((package.footprint, package.pack_footprint), costs, strict=False):
                    footprint.update(cost._asdict() if tools is emulator else {})
    deliver(files, output)
    return package
