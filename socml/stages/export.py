"""The export stage: an ONNX graph of each trained estimator, proven on the test runs.

An estimator that cannot be exported does not stop the stage, since DVC would then register none of the
others. Its failure is recorded, and the register stage reports it.
"""

import shutil
import traceback
from concurrent.futures import ThreadPoolExecutor

from socml.compute.pools import local_workers
from socml.compute.progress import Progress, say
from socml.data.dataset.runs import load_dataset
from socml.errors import SocmlError
from socml.estimators.store import Model, load_model
from socml.export.failures import Failure, save_failures
from socml.export.folder import Exported, render
from socml.export.onnx.runtime import GraphError
from socml.export.vectors import ParityError
from socml.params import Params
from socml.params.lineup import BASELINES
from socml.workspace.paths import Workspace


def run(workspace: Workspace, params: Params) -> None:
    data, test_runs = load_dataset(workspace.prepared), load_dataset(workspace.prepared, "test").runs
    models = [load_model(folder) for key, folder in workspace.trained().items() if key not in BASELINES]
    # The largest state is the slowest to replay, so it starts first.
    models = sorted((m for m in models if m.estimator.traceable), key=lambda m: -m.estimator.state_size)

    def export(model: Model) -> Exported | Failure:
        outcome: Exported | Failure
        try:
            outcome = render(model, data, test_runs, params.export)
            say(f"export: {model.key} as ONNX is within {outcome.facts['parity_soc']:.1e} SOC of Python")
        except (MemoryError, OSError):
            raise  # The machine's fault. DVC would keep a recorded failure, and never try again.
        except Exception as error:  # A plugin's kernel may raise anything.
            outcome = _failure(model.key, error, params)
            say(f"warning: {outcome}")
        progress.advance()
        return outcome

    # Threads are enough: onnxruntime and the kernels both release the interpreter's lock.
    with (
        Progress("export", len(models)) as progress,
        ThreadPoolExecutor(local_workers(params.compute)) as pool,
    ):
        outcomes = list(pool.map(export, models))
    shutil.rmtree(workspace.exports, ignore_errors=True)
    workspace.exports.mkdir(parents=True, exist_ok=True)
    save_failures([outcome for outcome in outcomes if isinstance(outcome, Failure)], workspace.exports)
    for outcome in outcomes:
        if isinstance(outcome, Exported):
            outcome.save(workspace.exports / outcome.model.key)


def _failure(key: str, error: Exception, params: Params) -> Failure:
    section = f"custom.{key}" if key in params.custom else key
    if key in params.custom:
        remedy = f"Mend the kernel in {params.custom[key].module}."
    elif isinstance(error, ParityError):
        remedy = (
            "The same data and settings train the same model again, so change `seed` or the settings under "
            f"`{key}` in params.yaml{', such as its `members`' if key == 'ensemble' else ''}."
        )
    else:
        remedy = "That is a fault in socml, so please report it."
    built_on = [other for other in params.enabled() if key in params.needs(other)]
    changes = [f"set `{section}.enabled` to false"] + [
        "take it out of `ensemble.members`" if other == "ensemble" else f"set `{other}.enabled` to false"
        for other in built_on
    ]
    return Failure(key, _cause(error), f"{remedy} To do without it, {' and '.join(changes)}.")


def _cause(error: Exception) -> str:
    if isinstance(error, ParityError):
        return f"{error.finding} The model amplifies the rounding errors of float32."
    if isinstance(error, GraphError):
        return f"onnxruntime cannot run its graph ({error.__cause__})."
    if isinstance(error, SocmlError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{frame.filename}, line {frame.lineno}, raised {error!r}."
