"""The built-in estimators that are trained: the stage of each, and what must be trained before it."""

from typing import NamedTuple


class Entry(NamedTuple):
    stage: str
    needs: tuple[str, ...] = ()
    trainer: str = ""
    """The module under `socml.training` whose `fit` trains it."""


LINEUP = {
    "narx": Entry("narx", trainer="narx.net"),
    "cdkf": Entry("cdkf", trainer="cdkf"),
    "fnn": Entry("fnn", trainer="nets.fnn"),
    "narx_lstm": Entry("narx_lstm", needs=("narx",), trainer="narx.lstm"),
    "ekf": Entry("filters", trainer="ekf.filter"),
    "aekf": Entry("filters", trainer="ekf.filter"),
    "dff_aekf": Entry("filters", trainer="ekf.filter"),
    "tff_aekf": Entry("filters", trainer="ekf.filter"),
    "ekf_fnn": Entry("ekf_fnn", needs=("ekf",), trainer="ekf.fusion"),
    "narx_awsckf": Entry("narx_awsckf", needs=("narx",), trainer="narx_awsckf"),
    "lstm": Entry("baselines", trainer="nets.recurrent"),
    "gru": Entry("baselines", trainer="nets.recurrent"),
    "bilstm": Entry("baselines", trainer="nets.bilstm"),
    "pso_fnn": Entry("baselines", trainer="nets.swarm"),
    "lssvm": Entry("baselines", trainer="nets.lssvm"),
    "ensemble": Entry("calibrate", trainer="ensemble"),
}
CUSTOM = Entry("custom")
TRAINING_STAGES = tuple(dict.fromkeys(entry.stage for entry in (CUSTOM, *LINEUP.values())))

BASELINES = tuple(key for key, entry in LINEUP.items() if entry.stage == "baselines")
"""Evaluated and logged, but not exported."""
