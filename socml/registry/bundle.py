"""A version's folder: the export, MLflow's two flavours, the lineage, and a seal over them all."""

import json
import shutil
from importlib import metadata
from pathlib import Path
from typing import Any

from socml.registry.lineage import write_lineage
from socml.registry.seal import seal
from socml.workspace import Workspace

LOADER = "socml.registry.pyfunc"
REQUIREMENTS = ("socml", "numba", "numpy", "pandas", "onnx", "onnxruntime")


def write_bundle(workspace: Workspace, export: Path, folder: Path, run_id: str, facts: dict[str, Any]) -> str:
    """Return the hash of the seal."""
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
    pyfunc["loader_module"] = LOADER
    del pyfunc["data"]
    flavours.save(str(folder / "MLmodel"))
    shutil.copytree(export, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    write_lineage(workspace, folder / "lineage")
    return seal(folder, facts)


def models_column(folder: Path) -> str:
    """The tag by which the UI's runs table links a run to its version."""
    from mlflow.models import Model

    return json.dumps([Model.load(str(folder)).get_tags_dict()])


def _signature() -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types.schema import AnyType, ColSpec, ParamSchema, ParamSpec, Schema

    # MLflow refuses whole numbers for a double, and these two often are whole.
    inputs = [
        ColSpec("double", "current_a"),
        ColSpec("double", "voltage_v"),
        ColSpec(AnyType(), "temperature_c"),
        ColSpec(AnyType(), "time_s", required=False),
    ]
    return ModelSignature(
        Schema([*inputs]),
        Schema([ColSpec("double", "soc"), ColSpec("double", "soc_sigma")]),
        ParamSchema([ParamSpec("initial_soc", "double", -1.0), ParamSpec("initial_sigma", "double", 0.3)]),
    )
