"""What an estimator's run holds: settings, scores, loss curves and plots."""

import json
from statistics import fmean

from socml.files import read_json
from socml.params import Params
from socml.registry.results import Result
from socml.registry.runs import Runs
from socml.workspace import Workspace


def log_estimator(runs: Runs, workspace: Workspace, params: Params, result: Result) -> str:
    """Return the run's ID. The caller finishes the run."""
    from mlflow.entities import Dataset, DatasetInput

    client, key = runs.client, result.key
    run_id = runs.start(key, result.identity, {"estimator": key, **result.parent})
    dumped = params.model_dump(mode="json")
    sections = {name: dumped[name] for name in ("seed", "cell", "identify", key) if name in dumped}
    if key in params.custom:
        sections[key] = dumped["custom"][key]
    curves = {f"curves/{name}": list(enumerate(v)) for name, v in result.training.get("curves", {}).items()}
    runs.log(
        run_id,
        {"estimator": key, **sections, "chosen": result.training.get("chosen", {})},
        {name: [(0, value)] for name, value in _figures(result).items()} | curves,
    )
    data_hash = runs.tags["data_hash"]
    source = json.dumps({"path": "data/raw", "md5": data_hash})
    client.log_inputs(run_id, [DatasetInput(Dataset(runs.tags["cell"][:500], data_hash[:8], "dvc", source))])
    if (figures := workspace.reports / "figures" / key).is_dir():
        client.log_artifacts(run_id, str(figures), "plots")
    if key == "ensemble" or "ensemble" not in params.enabled():
        for path in (workspace.reports / "report.html", workspace.reports / "runs.csv"):
            if path.is_file():
                client.log_artifact(run_id, str(path))
    return run_id


def mean_mae_pct(result: Result) -> float:
    return fmean(figures["mae_pct"] for figures in result.metrics.values())


def _figures(result: Result) -> dict[str, float]:
    groups = {"mean": {"mae_pct": mean_mae_pct(result)}, **result.metrics}
    if result.export:
        groups["export"] = read_json(result.export / "export.json")
    return {
        f"{group}.{name}": value
        for group, figures in groups.items()
        for name, value in figures.items()
        if type(value) in (int, float) and name != "format"
    }
