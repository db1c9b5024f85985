"""A model's folder: the stored model, its ONNX graph, its replay vectors and what was measured of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from socml.compute.progress import say
from socml.data.dataset.runs import Dataset, Run
from socml.estimators.store import Model, save_model
from socml.export.c.renderings import estimated_footprint
from socml.export.onnx import to_onnx
from socml.export.onnx.pieces import joined, replay_closely, replay_in_pieces
from socml.export.onnx.runtime import replay_onnx
from socml.export.vectors import STARTS, Replay, Stimulus, check_parity, save_vectors, stimuli
from socml.params.stages import ExportSettings
from socml.workspace.files import write_bytes, write_json

FORMAT = 1
GRAPH_FILE, FACTS_FILE = "model.onnx", "export.json"
CLEAR_SHARE = 0.1
SUBJECT = "The ONNX graph of `{}`"


@dataclass(frozen=True, eq=False)
class Exported:
    model: Model
    graph: bytes
    replays: list[Replay]
    facts: dict[str, Any]

    def save(self, folder: Path) -> None:
        write_bytes(folder / GRAPH_FILE, self.graph)
        save_vectors(self.replays, folder)
        write_json(folder / FACTS_FILE, self.facts)
        save_model(self.model, folder)


def render(model: Model, data: Dataset, test_runs: Sequence[Run], settings: ExportSettings) -> Exported:
    """Trace the model and prove the graph. Of the test runs, only the parity figure is kept."""
    estimator, capacity_ah = model.estimator, model.cell.capacity_ah
    graph = to_onnx(estimator)
    runs = _spread(data.select("validation") or data.select("train"), settings.replay_runs)
    chosen = [
        stimuli(estimator, runs[n % len(runs)], capacity_ah, n // len(STARTS))[n % len(STARTS)]
        for n in range(max(len(runs), len(STARTS)))
    ]
    carried = [one.answered(estimator.run(one.samples, one.state)) for one in chosen]
    tried = [one for n, run in enumerate(test_runs) for one in stimuli(estimator, run, capacity_ah, n)]
    facts = {
        "format": FORMAT,
        "key": model.key,
        "model_sha256": model.sha256,
        "parity_soc": prove_in_pieces(model, graph, tried or chosen, settings.tolerance_soc),
        "onnx_bytes": len(graph),
        "onnx_nodes": len(onnx.load_from_string(graph).graph.node),
        **estimated_footprint(estimator),
        "data": {role: _extent(data.select(role)) for role in ("ocv", "train", "validation")},
        "validation_runs_trained_on": _also_trained_on(data),
    }
    return Exported(model, graph, carried, facts)


def prove_graph(model: Model, graph: bytes, replays: Sequence[Replay], tolerance: float) -> float:
    states = [replay.start(model.estimator.state_size) for replay in replays]
    traces = replay_onnx(graph, [replay.samples for replay in replays], states)
    return check_parity(SUBJECT.format(model.key), replays, traces, tolerance)


def prove_in_pieces(model: Model, graph: bytes, tried: Sequence[Stimulus], tolerance: float) -> float:
    """As `prove_graph`, in a fraction of the time. A run that nears the tolerance is replayed twice."""
    runs, states = [one.samples for one in tried], [one.state for one in tried]
    worst, replays, doubtful = 0.0, [], []
    for one, pieced in zip(tried, replay_in_pieces(graph, model.estimator, runs, states), strict=True):
        replay, trace = one.answered(pieced.expected), joined(pieced.carried)
        gaps = np.abs([trace.soc - replay.soc, trace.soc_sigma - replay.soc_sigma])
        if np.all(gaps <= CLEAR_SHARE * tolerance):
            worst = max(worst, float(gaps[0].max(initial=0.0)))
        else:
            replays.append(replay)
            doubtful.append(pieced)
    if not doubtful:
        return worst
    say(f"export: {model.key} is near its tolerance in {len(doubtful)} replays, so those are run again")
    traces = replay_closely(graph, model.estimator, doubtful)
    return max(worst, check_parity(SUBJECT.format(model.key), replays, traces, tolerance))


def _also_trained_on(data: Dataset) -> int:
    """How many validation runs hold the very samples of a training run."""
    trained = data.select("train")
    return sum(
        any(np.array_equal(run.samples, other.samples, equal_nan=True) for other in trained)
        for run in data.select("validation")
    )


def _spread(runs: Sequence[Run], count: int) -> list[Run]:
    """At most `count` runs, evenly from the coldest to the warmest."""
    rising = sorted(runs, key=lambda run: (run.temperature_c, run.name))
    return [rising[round(n)] for n in np.linspace(0, len(runs) - 1, min(count, len(runs)))]


def _extent(runs: Sequence[Run]) -> dict[str, Any]:
    return {
        "runs": len(runs),
        "hours": round(sum(map(len, runs)) / 3600, 1),
        "temperatures_c": sorted({run.temperature_c for run in runs}),
    }
