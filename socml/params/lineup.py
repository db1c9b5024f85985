"""The built-in estimators that are trained: the stage of each, and what must be trained before it."""

from typing import NamedTuple


class Entry(NamedTuple):
    stage: str
    needs: tuple[str, ...] = ()


LINEUP = {
    "narx": Entry("narx"),
    "cdkf": Entry("cdkf"),
    "fnn": Entry("fnn"),
    "narx_lstm": Entry("narx_lstm", needs=("narx",)),
    "ekf": Entry("filters"),
    "aekf": Entry("filters"),
    "dff_aekf": Entry("filters"),
    "tff_aekf": Entry("filters"),
    "ekf_fnn": Entry("ekf_fnn", needs=("ekf",)),
    "narx_awsckf": Entry("narx_awsckf", needs=("narx",)),
    "lstm": Entry("baselines"),
    "gru": Entry("baselines"),
    "bilstm": Entry("baselines"),
    "pso_fnn": Entry("baselines"),
    "lssvm": Entry("baselines"),
    "ensemble": Entry("calibrate"),
}
CUSTOM = Entry("custom")
TRAINING_STAGES = tuple(dict.fromkeys(entry.stage for entry in (CUSTOM, *LINEUP.values())))

BASELINES = tuple(key for key, entry in LINEUP.items() if entry.stage == "baselines")
"""Evaluated and logged, but not exported."""
