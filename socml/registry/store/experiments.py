"""Creating experiments and registered models, which two workspaces may both try at once."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import TYPE_CHECKING

from socml.errors import SocmlError
from socml.registry.store.artifacts import FORMAT_TAG
from socml.registry.store.connection import Store
from socml.registry.versions.history import Ledger
from socml.registry.versions.lookup import LEDGER_TAG, if_present, is_ours, model_name, no_such_model

if TYPE_CHECKING:
    from mlflow import MlflowClient

ESTIMATORS, TUNING, HISTORY = "estimators", "tuning", "history"
DESCRIPTIONS = {
    ESTIMATORS: "A run for each estimator. Metrics are `<scenario>.<metric>` over the test runs; "
    "`_pct` is percentage points of SOC, and lower is better. `aged_cell` is emulated ageing. "
    "`mean.mae_pct` compares only between runs that have the same scenarios.",
    TUNING: "A run for each Optuna study, with its trials nested. `objective` is from validation runs.",
    HISTORY: "The record of promotions and rollbacks, which `socml models` shows. Do not delete these runs.",
}
LEADERBOARD = "leaderboard"
"""A saved view of the runs table. MLflow's own shows no metric."""
VIEW_TAG = f"mlflow.sharedViewState.{LEADERBOARD}"


def experiment(store: Store, client: MlflowClient, name: str, kind: str) -> str:
    """The ID of `<name>-<kind>`, which is created or restored if need be."""
    from mlflow.exceptions import MlflowException

    title = f"{name}-{kind}"
    if (found := client.get_experiment_by_name(title)) is None:
        tags = {
            FORMAT_TAG: "1",
            "mlflow.note.content": DESCRIPTIONS[kind],
            "mlflow.experimentKind": "custom_model_development",
        }
        if kind == ESTIMATORS:
            tags[VIEW_TAG] = _leaderboard()
        location = None
        if store.artifacts:
            store.artifacts.mkdir(exist_ok=True)
            location = (store.artifacts / title).as_uri()
        try:
            return client.create_experiment(title, location, tags)
        except MlflowException:
            if (found := client.get_experiment_by_name(title)) is None:
                raise
    if found.lifecycle_stage == "deleted":
        client.restore_experiment(found.experiment_id)
    if kind == ESTIMATORS and found.tags.get(VIEW_TAG) != _leaderboard():
        # An earlier socml had fewer scenarios. A user who may not edit the view can do without.
        with suppress(MlflowException):
            client.set_experiment_tag(found.experiment_id, VIEW_TAG, _leaderboard())
    return found.experiment_id


def create_model(store: Store, client: MlflowClient, name: str, key: str) -> None:
    """The model and the address of its ledger appear in one step, so there is never a second ledger."""
    from mlflow.exceptions import MlflowException

    title = model_name(name, key)
    if if_present(client.get_registered_model, title):
        return
    run_id = _start_ledger(store, client, name, title)
    description = (
        f"The `{key}` state-of-charge estimator. Move `champion` with `socml promote` and "
        "`socml rollback`, which apply the gate and keep the history."
    )
    try:
        client.create_registered_model(
            title, {"name": name, "estimator": key, LEDGER_TAG: run_id}, description
        )
    except MlflowException:
        if (model := if_present(client.get_registered_model, title)) is None:
            raise
        if model.tags.get(LEDGER_TAG) != run_id:
            client.delete_run(run_id)


def open_ledger(store: Store, client: MlflowClient, title: str) -> Ledger:
    """A model's ledger, ready to be written, even if somebody tidied it away in the UI."""
    if (model := if_present(client.get_registered_model, title)) is None:
        raise no_such_model(client, title)
    if not is_ours(model):
        raise SocmlError(f"{store}: socml did not register {title}. Set another `name` in params.yaml.")
    run_id = model.tags[LEDGER_TAG]
    if (run := if_present(client.get_run, run_id)) is None:
        run_id = _start_ledger(store, client, model.tags["name"], title)
        client.set_registered_model_tag(title, LEDGER_TAG, run_id)
    elif run.info.lifecycle_stage == "deleted":
        experiment(store, client, model.tags["name"], HISTORY)
        if_present(client.restore_run, run_id)
    return Ledger(client, title, run_id)


def _leaderboard() -> str:
    from socml.evaluation.scenarios import ALL_SCENARIOS  # loads Numba, which an idle pipeline does without

    metrics = [f"metrics.`{scenario}.mae_pct`" for scenario in ("mean", *ALL_SCENARIOS)]
    columns = ["attributes.`Dataset`", *metrics]
    return json.dumps({"selectedColumns": columns, "orderByKey": metrics[0], "orderByAsc": True})


def _start_ledger(store: Store, client: MlflowClient, name: str, title: str) -> str:
    run_id = client.create_run(experiment(store, client, name, HISTORY), run_name=title).info.run_id
    client.set_terminated(run_id)
    return run_id
