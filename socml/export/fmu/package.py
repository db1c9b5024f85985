"""The FMU package: the C package's sources under the functions of FMI, with a binary for this machine."""

import hashlib
import html
import tempfile
import uuid
from pathlib import Path

from socml.compute.progress import say
from socml.export.c import toolchain
from socml.export.c.renderings import check_renderable
from socml.export.c.sources import c_files, with_prefix
from socml.export.delivery import destination, write_files, zipped
from socml.export.fmu.binary import binary_path, build, replay_fmu
from socml.export.fmu.variables import model_description, variables_of
from socml.export.origin import Origin, Package
from socml.export.templating import fill
from socml.export.vectors import check_parity, load_vectors, seconds

SOURCES = Path(__file__).parent / "sources"
PAGE = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>{}</title>\n<pre>{}</pre>\n'
UNVERIFIED = (
    "This unit is unverified: no C compiler was found, so it has no binary and its code was never run.\n"
    "Build it from its sources (see README.md), or install gcc or clang and export it again.\n"
)


def export_fmu(origin: Origin, output: Path, prefix: str) -> Package:
    check_renderable(origin.model.estimator, origin.title)
    replays, card = load_vectors(origin.folder), origin.card()
    library = {
        name: text
        for name, text in c_files(replays, prefix, **card).items()
        if "/" not in name and name.endswith((".c", ".h"))
    }
    texts, guid = _with_interface(library, prefix)
    compiled = sorted(name for name in texts if name.endswith(".c"))
    unit = {f"sources/{name}": text.encode() for name, text in texts.items()}
    unit["modelDescription.xml"] = model_description(origin, prefix, guid, compiled)

    package, tools = Package(output, seconds(replays), {}), toolchain.host()
    if tools:
        say(f"Building with {tools.name} and replaying {package.seconds_replayed:,} s")
        with tempfile.TemporaryDirectory(prefix="socml-") as scratch:
            write_files(unit, Path(scratch))
            binary = Path(scratch, binary_path(prefix))
            build(tools, [Path(scratch, "sources", name) for name in compiled], prefix, binary)
            subject = f"The FMU of `{origin.model.key}`, built with {tools.name},"
            package.parity_soc[tools.name] = check_parity(subject, replays, replay_fmu(binary, guid, replays))
            unit[binary_path(prefix)] = binary.read_bytes()

    facts = {"prefix": prefix, "variables": variables_of(origin), "binary": tools and binary_path(prefix)}
    readme = fill('{% include "fmu.md.j2" %}', **card, **facts)
    unit["documentation/index.html"] = PAGE.format(prefix, html.escape(readme)).encode()
    files = {f"{prefix}.fmu": zipped(unit), "README.md": readme.encode()} | origin.notice_files()
    if not tools:
        files["UNVERIFIED.txt"] = UNVERIFIED.encode()
    destination(files, origin.identity(target="fmu", prefix=prefix), output)()
    return package


def _with_interface(library: dict[str, str], prefix: str) -> tuple[dict[str, str], str]:
    """All the sources, and the GUID by which a tool knows that a binary was built from them."""
    own = {
        with_prefix(path.name, prefix): with_prefix(path.read_text("utf-8"), prefix)
        for path in SOURCES.glob("[!.]*.*")
    }
    texts = dict(sorted((library | own).items()))
    digest = hashlib.sha256("".join(texts.values()).encode()).digest()
    guid = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    sources = [name.removesuffix(".j2") for name in texts if name.endswith((".c", ".c.j2"))]
    return {
        name.removesuffix(".j2"): fill(text, guid=guid, prefix=prefix, sources=sources)
        if name.endswith(".j2")
        else text
        for name, text in texts.items()
    }, guid
