"""Choosing among the ensemble's candidates: each has to lower the validation error, and to fit the budget."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from socml.cell.model import REGRESSORS, CellModel
from socml.estimators.base import Estimator
from socml.estimators.ensemble.members import Ensemble
from socml.estimators.footprint import footprint
from socml.estimators.narx.residual import ResidualNarx, has_net
from socml.evaluation.scenarios import Case
from socml.kernel import Array
from socml.params.ensemble import RESIDUAL_KEY, EnsembleSettings
from socml.training.narx.residual import with_residual
from socml.training.weighing import MEMBER_WEIGHTS, RESIDUAL_WEIGHTS, Blend, Rows, with_member

NO_GAIN = "earns no weight"


def over_budget(ensemble: Ensemble, settings: EnsembleSettings) -> str:
    """What it needs too much of, or nothing."""
    needed = footprint(ensemble)._asdict()
    beyond = [f"{name} {size}" for name, size in needed.items() if size > getattr(settings.budget, name)]
    return f"over budget: {', '.join(beyond)}" if beyond else ""


def select_nets(
    ensemble: Ensemble, candidates: Mapping[str, Estimator], cases: Sequence[Case], settings: EnsembleSettings
) -> tuple[Ensemble, dict[str, Any]]:
    """The ensemble with the nets that earn a place, and the figures behind each decision.

    It comes with its leader alone, and any residual NARX without weights. That net is judged first. Then the
    candidate that lowers the error most joins, for as long as one does so by `least_gain`.
    """
    rows, net = Rows.of(ensemble, cases), ensemble.parameters.residual
    ensemble, estimate = with_residual(ensemble, ResidualNarx()), rows.without_nets
    figures: dict[str, Any] = {"mae_pct.without_nets": rows.mae_pct(estimate)}
    joined: dict[str, tuple[Blend, Array]] = {}

    def join(key: str, blend: Blend, choices: Array) -> bool:
        nonlocal ensemble, estimate
        weights, after = rows.calibrate(estimate, blend, choices)
        if key == RESIDUAL_KEY:
            larger = with_residual(ensemble, net._replace(weights=weights))
        else:
            larger = with_member(ensemble, key, _on_leaders_cell(candidates[key], ensemble), weights)
        gains = rows.mae_pct(after) < (1.0 - settings.least_gain) * rows.mae_pct(estimate)
        if reason := over_budget(larger, settings) if gains else NO_GAIN:
            figures[f"left_out.{key}"] = reason
            return False
        ensemble, estimate, joined[key] = larger, after, (blend, weights @ rows.temperatures)
        return True

    if has_net(net):
        join(RESIDUAL_KEY, rows.residual(), RESIDUAL_WEIGHTS)
    waiting = {key: rows.member(member) for key, member in candidates.items()}
    choices = settings.member_trust * MEMBER_WEIGHTS
    while waiting:
        best = min(waiting, key=lambda key: rows.mae_pct(rows.calibrate(estimate, waiting[key], choices)[1]))
        join(best, waiting.pop(best), choices)

    for removed in joined:
        estimate = rows.without_nets
        for key, (blend, weights) in joined.items():
            estimate = estimate if key == removed else blend(estimate, weights)
        figures[f"mae_pct.without.{removed}"] = rows.mae_pct(estimate)
    return ensemble, figures


def _on_leaders_cell(member: Estimator, ensemble: Ensemble) -> Estimator:
    """A NARX reads only the voltage's columns of the cell model's table. Where the leader's table has the
    same ones, the NARX takes that table, and the firmware holds one."""
    if member.kind not in ("narx", "narx_lstm"):
        return member
    shared = ensemble.parts[0].parameters.cell.table

    def sharing(value: Any) -> Any:
        if isinstance(value, CellModel):
            same = np.array_equal(value.table[..., :REGRESSORS], shared[..., :REGRESSORS])
            return value._replace(table=shared) if same else value
        return type(value)(*map(sharing, value)) if hasattr(value, "_fields") else value

    return replace(member, parameters=sharing(member.parameters))
