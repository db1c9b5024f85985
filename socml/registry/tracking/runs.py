"""Writing MLflow runs, each once. A run is finished last, so one still running was cut short."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from socml.registry.versions.lookup import all_pages

if TYPE_CHECKING:
    from mlflow import MlflowClient

IDENTITY_TAG, WRITER_TAG, PARENT_TAG = "socml.identity", "socml.writer", "mlflow.parentRunId"
ABANDONED_MS = 24 * 3600 * 1000
Series = Mapping[str, Sequence[Sequence[float]]]
"""For each metric, its points as a step and a value."""


@dataclass(frozen=True)
class Runs:
    """The runs of one experiment. `writer` names the lock that this process holds."""

    client: MlflowClient
    experiment_id: str
    writer: str
    tags: Mapping[str, str]

    def has(self, identity: str) -> bool:
        query = f"tags.`{IDENTITY_TAG}` = '{identity}' and attributes.status = 'FINISHED'"
        return bool(self.client.search_runs([self.experiment_id], query, max_results=1))

    def start(self, name: str, identity: str, tags: Mapping[str, str]) -> str:
        tags = {**self.tags, **tags, IDENTITY_TAG: identity, WRITER_TAG: self.writer}
        return self.client.create_run(self.experiment_id, tags=tags, run_name=name[:240]).info.run_id

    def log(self, run_id: str, params: Mapping[str, Any], series: Series) -> None:
        from mlflow.entities import Metric, Param

        stamp = int(time.time() * 1000)
        metrics = [
            Metric(_key(name), value, stamp, int(step))
            for name, points in series.items()
            for step, value in points
        ]
        settings = [Param(_key(name), str(value)[:6000]) for name, value in _flat(params)]
        self.client.log_batch(run_id, metrics, settings, synchronous=True)

    def sweep(self) -> None:
        """Clear up after a killed process: finish a run that got as far as its version, delete any other."""
        for run in self._search("attributes.status = 'RUNNING'"):
            run_id, writer = run.info.run_id, run.data.tags.get(WRITER_TAG)
            abandoned = time.time() * 1000 - run.info.start_time > ABANDONED_MS
            if writer == self.writer or (writer and abandoned):
                if self.client.search_model_versions(f"run_id = '{run_id}'"):
                    self.client.set_terminated(run_id)
                    continue
                for child in self._search(f"tags.`{PARENT_TAG}` = '{run_id}'"):
                    self.client.delete_run(child.info.run_id)
                self.client.delete_run(run_id)

    def _search(self, query: str) -> list[Any]:
        return all_pages(self.client.search_runs, [self.experiment_id], query)


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _key(name: str) -> str:
    """A name that MLflow takes, whatever a plugin called its curve."""
    return re.sub(r"[^\w\-. /]", "_", name)[:240]
