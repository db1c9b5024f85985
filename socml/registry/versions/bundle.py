"""A version's folder: the export, MLflow's two flavours, the lineage, and a checksum of each file."""

import json
import shutil
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

from socml.compute.hashing import PACKAGE
from socml.errors import SocmlError
from socml.workspace.files import check_format, read_json, sha256, write_json
from socml.workspace.lineage import write_lineage
from socml.workspace.paths import Workspace

FORMAT = 1
LOADER = "socml_loader"
REQUIREMENTS = (
    "mlflow",
    "filelock",
    "numba",
    "numpy",
    "onnx",
    "onnxruntime",
    "pandas",
    "pyarrow",
    "pydantic",
    "python-calamine",
    "pyyaml",
    "ruamel.yaml",
    "scipy",
)
"""What serving imports. socml is on no package index, so a version carries its source instead."""
VERSION_FILE = "version.json"
REPAIR = "Restore it from a backup; or delete this version in `socml ui`, and `dvc repro` registers it again."


def _write_checksums(folder: Path, facts: dict[str, Any]) -> str:
    """Write version.json and return its own hash, which the registry keeps apart from the files."""
    files = {p.relative_to(folder).as_posix(): sha256(p) for p in sorted(folder.rglob("*")) if p.is_file()}
    write_json(folder / VERSION_FILE, {"format": FORMAT, **facts, "files": files})
    return sha256(folder / VERSION_FILE)


def verify(folder: Path, label: str, expected: str | None = None) -> dict[str, Any]:
    """The facts in version.json, once every file has matched its hash."""

    def check(name: str, digest: str | None) -> None:
        path = folder / name
        if not path.is_file():
            raise SocmlError(f"{label}: its file {name} is missing. {REPAIR}")
        if digest is not None and sha256(path) != digest:
            raise SocmlError(f"{label}: its file {name} does not match its hash, so it is damaged. {REPAIR}")

    check(VERSION_FILE, expected)
    facts = read_json(folder / VERSION_FILE)
    check_format(Path(label), facts.get("format") if isinstance(facts, dict) else None, FORMAT)
    for name, digest in facts.get("files", {}).items():
        check(name, digest)
    return facts


def write_bundle(workspace: Workspace, export: Path, folder: Path, run_id: str, facts: dict[str, Any]) -> str:
    """Return the hash of version.json."""
    import mlflow.onnx
    import onnx
    from mlflow.models import Model

    flavours = Model(artifact_path=folder.name, run_id=run_id)
    mlflow.onnx.save_model(
        onnx.load(export / "model.onnx"),
        folder,
        mlflow_model=flavours,
        signature=_signature(),
        pip_requirements=[f"{name}=={metadata.version(name)}" for name in REQUIREMENTS],
        onnx_execution_providers=["CPUExecutionProvider"],
        save_as_external_data=False,
    )
    # MLflow's own loader would run one step of the graph, where a caller has a whole log.
    pyfunc = flavours.flavors["python_function"]
    pyfunc |= {"loader_module": LOADER, "code": "code"}
    del pyfunc["data"]
    flavours.save(str(folder / "MLmodel"))
    shutil.copytree(export, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    _write_code(folder / "code")
    write_lineage(workspace, folder / "lineage")
    return _write_checksums(folder, facts)


def _write_code(folder: Path) -> None:
    """MLflow puts this folder first on the path, where a plain copy of socml would hide the installed one."""
    folder.mkdir()
    shutil.copyfile(Path(__file__).with_name(f"{LOADER}.py"), folder / f"{LOADER}.py")
    with zipfile.ZipFile(folder / "socml.zip", "w") as archive:
        for path in sorted(PACKAGE.rglob("*.py")):
            entry = zipfile.ZipInfo(path.relative_to(PACKAGE.parent).as_posix())
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)


def models_column(folder: Path) -> str:
    """The tag by which the UI's runs table links a run to its version."""
    from mlflow.models import Model

    return json.dumps([Model.load(str(folder)).get_tags_dict()])


def _signature() -> Any:
    """The inputs are left to socml's checks. MLflow's refuse either whole numbers or every CSV."""
    from mlflow.models import ModelSignature
    from mlflow.types.schema import ColSpec, ParamSchema, ParamSpec, Schema

    return ModelSignature(
        None,
        Schema([ColSpec("double", "soc"), ColSpec("double", "soc_sigma")]),
        ParamSchema([ParamSpec("initial_soc", "double", -1.0), ParamSpec("initial_sigma", "double", 0.3)]),
    )
