"""The ONNX package: the model's own graph, with its vectors and an example."""

from pathlib import Path

from socml.errors import SocmlError
from socml.export.delivery import deliver, replaceable, with_manifest
from socml.export.folder import GRAPH_FILE, prove_graph
from socml.export.origin import Origin, Package
from socml.export.templating import TEMPLATES, fill
from socml.export.vectors import TOLERANCE_SOC, load_vectors, pack_vectors, seconds


def export_onnx(origin: Origin, output: Path) -> Package:
    replays, card = load_vectors(origin.folder), origin.card()
    if not (origin.folder / GRAPH_FILE).is_file():
        raise SocmlError(f"{origin.folder}: holds no {GRAPH_FILE}. Restore it, or run `dvc repro` again.")
    graph = (origin.folder / GRAPH_FILE).read_bytes()
    files = {
        GRAPH_FILE: graph,
        "vectors.npz": pack_vectors(replays),
        "example.py": (TEMPLATES / "example.py.j2").read_bytes(),
        "README.md": fill('{% include "onnx.md.j2" %}', **card).encode(),
    }
    files = with_manifest(files | origin.notice_files(), origin.identity(target="onnx"))
    replaceable(files, output)
    parity = prove_graph(origin.model, graph, replays, TOLERANCE_SOC)
    deliver(files, output)
    return Package(output, seconds(replays), {"onnxruntime": parity})
