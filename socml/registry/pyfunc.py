"""The `mlflow.pyfunc` flavour: a whole log in, the SOC at each of its rows out."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socml.compute.progress import say
from socml.data.dataset.runs import COLUMNS
from socml.data.log import read_log
from socml.errors import SocmlError
from socml.estimators.base import UNKNOWN_SIGMA
from socml.estimators.store import Model
from socml.registry.versions.resolve import resolve_model


class LogEstimator:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, log: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Without `time_s`, rows are a second apart. A negative `initial_soc`, the default, is no guess."""
        params, estimator = params or {}, self.model.estimator
        guess = params.get("initial_soc", -1.0)
        state = estimator.start(None if guess < 0 else guess, params.get("initial_sigma", UNKNOWN_SIGMA))
        try:
            numbers = log.astype(float)
        except (TypeError, ValueError) as error:
            raise SocmlError(f"The log holds something other than numbers ({error}). Convert it.") from error
        if "time_s" in numbers:
            read = read_log(
                numbers, capacity_ah=self.model.cell.capacity_ah, accepted=estimator.limits.accepted
            )
            samples, segments, rows = read.samples, read.segments(), read.row_seconds
            for warning in read.warnings:
                say(f"warning: {warning}")
        else:
            samples, segments, rows = numbers[list(COLUMNS)].to_numpy(), [slice(None)], np.arange(len(log))
        traces = [estimator.run(samples[s], None if n else state) for n, s in enumerate(segments)]
        soc = np.concatenate([trace.soc for trace in traces])
        sigma = np.concatenate([trace.soc_sigma for trace in traces])
        return pd.DataFrame({"soc": soc[rows], "soc_sigma": sigma[rows]}, index=log.index)


def _load_pyfunc(path: str) -> LogEstimator:
    """MLflow calls this by name, with the version's folder."""
    return LogEstimator(resolve_model(Path(path)).model)
