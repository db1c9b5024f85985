"""Setting the SOC of a running CDKF from outside."""

import numpy as np

from socml.estimators.base import SIGMA, SOC
from socml.estimators.cdkf.algebra import packed
from socml.estimators.cdkf.parameters import CdkfParameters, has_anchors
from socml.estimators.cdkf.state import AT, FURTHER, ORDER
from socml.kernel import Array

TRACE_OF_A_GAP_S = 1e-3
"""After a gap, the diagnostics do not take the change of the innovation for a jump of the voltage."""


def set_filter_soc(p: CdkfParameters, state: Array, soc: float, sigma: float) -> None:
    """The new SOC is independent of the other states. Each of them keeps its mean and its variance."""
    root = state[AT.root :]
    for row in range(1, ORDER):
        root[packed(row, row)] = np.hypot(root[packed(row, row)], root[packed(row, 0)])
        root[packed(row, 0)] = 0.0
    state[SOC], state[SIGMA], state[AT.carry] = soc, sigma, 0.0
    state[AT.root] = min(sigma, p.thresholds.bounds.soc_sigma)
    # The new SOC accounts for any gap, and for a charge that a sleep may have hidden.
    state[AT.missed] = TRACE_OF_A_GAP_S
    state[AT.asleep] = min(state[AT.asleep], p.thresholds.recovery.hiding_s.low)
    state[AT.support] = p.health.patience_s
    if has_anchors(p):
        state[FURTHER.drawn_sigma] = 1.0
