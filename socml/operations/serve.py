"""A version as MLflow serves it: a whole log in, and what `socml estimate` finds at each of its rows out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE
from numpy.typing import ArrayLike

from socml.compute.encoding import decode
from socml.compute.progress import say
from socml.data.cleaning.headings import match_headings
from socml.data.dataset.runs import CellFacts
from socml.data.log import read_log
from socml.errors import SocmlError
from socml.estimators.base import UNKNOWN_SIGMA, Estimator, Limits, Trace
from socml.estimators.store import MODEL_FILE, Model, UnknownKindError, load_model
from socml.export.onnx.runtime import open_session, replay_onnx
from socml.kernel import Array
from socml.operations.estimate import Estimating
from socml.params.data import DataSettings
from socml.params.plugins import load_workspace_plugins
from socml.registry.versions.bundle import verify
from socml.workspace.files import read_json


class RefusedInputError(SocmlError, MlflowException):
    """Of any other exception than its own, MLflow's server shows only a traceback."""


@dataclass(frozen=True)
class LogEstimator:
    model: Model

    def predict(self, log: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Without a clock, rows are a second apart. A negative `initial_soc`, the default, is no guess."""
        params, settings = params or {}, DataSettings()
        guess, sigma = params.get("initial_soc", -1.0), params.get("initial_sigma", UNKNOWN_SIGMA)
        try:
            given = _as_frame(log)
            timed = _with_clock(given, settings)
            work = Estimating(self.model, initial_soc=None if guess < 0 else guess, initial_sigma=sigma)
            rows = read_log(timed, settings, capacity_ah=self.model.cell.capacity_ah).row_seconds
            table = work.frame(timed)
        except SocmlError as error:
            raise RefusedInputError(str(error), INVALID_PARAMETER_VALUE) from None
        for warning in table.attrs["warnings"]:
            say(f"warning: {warning}")
        return table.drop(columns="time_s").iloc[rows[: len(given)]].set_axis(given.index)


def load(folder: Path) -> LogEstimator:
    verify(folder, str(folder))
    load_workspace_plugins(None)
    try:
        model = load_model(folder)
    except UnknownKindError:
        model = _from_graph(folder)
    # Compile now, and not while the first request waits.
    model.estimator.run(np.zeros((1, 3)))
    return LogEstimator(model)


def _as_frame(log: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(
            [log] if isinstance(log, dict) and all(np.ndim(v) == 0 for v in log.values()) else log
        )
    except (TypeError, ValueError) as error:
        raise SocmlError(
            f"The log is no table ({error}). Give columns current_a, voltage_v and temperature_c."
        ) from error


def _with_clock(log: pd.DataFrame, settings: DataSettings) -> pd.DataFrame:
    headings = [*log.columns, log.index.name]
    layout = match_headings(headings, settings)
    if log.index.dtype.kind in "mM" or "time" not in layout.missing + layout.guessed:
        return log
    # A log needs two rows, and the first one's estimate does not depend on the second.
    rows = pd.concat([log] * (2 if len(log) == 1 else 1), ignore_index=True)
    return rows.assign(time_s=np.arange(len(rows)))


class Graph(NamedTuple):
    state_size: int


def _from_graph(folder: Path) -> Model:
    """A plugin's code stays in its workspace, so elsewhere its ONNX graph is stepped in its place."""
    graph, content = (folder / "model.onnx").read_bytes(), read_json(folder / MODEL_FILE)

    class Exported(Estimator):
        Parameters = Graph

        @property
        def state_size(self) -> int:
            return self.parameters.state_size

        def run(self, samples: ArrayLike, state: Array | None = None) -> Trace:
            return replay_onnx(graph, [np.asarray(samples)], [self.start() if state is None else state])[0]

    size = open_session(graph).get_inputs()[1].shape[1]
    estimator = Exported(Graph(size), Limits(**decode(content["estimator"])["limits"]))
    return Model(content["key"], estimator, CellFacts(**content["cell"]), tuple(content["temperatures_c"]))
