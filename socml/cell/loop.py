"""The major hysteresis loop: after a long charge the voltage lies higher than after a long discharge.

On LFP the gap is as large as the rise of the whole plateau. The table's own hysteresis (Plett 2004) describes
the minor loops of a drive, and turns round within a minute. This state follows the net charge instead, and
stops at either branch, so a drive stays on the lower one in spite of its braking.
"""

import numpy as np

from socml.cell.model import CellModel, Span
from socml.kernel import clamp, kernel, locate, mix

DISCHARGED, CHARGED = -0.25, 1.0
"""The ends of the branch state. Below 0 it adds no voltage, which leaves room for the braking of a drive."""


@kernel
def has_loop(cell: CellModel) -> bool:
    return cell.branch_span > 0.0


@kernel
def flowing(cell: CellModel, rate_c: float) -> float:
    """From 0 to 1: whether this current is more than a sensor's bias."""
    return rate_c**4 / (rate_c**4 + cell.idle_c**4)


@kernel
def branch_change(cell: CellModel, rate_c: float) -> float:
    """How far one second moves a state that lies between the branches."""
    return flowing(cell, rate_c) * rate_c * ((CHARGED - DISCHARGED) / 3600.0) / cell.branch_span


@kernel
def next_branch(cell: CellModel, branch: float, rate_c: float) -> float:
    return clamp(branch + branch_change(cell, rate_c), DISCHARGED, CHARGED)


@kernel
def charged_share(branch: float) -> float:
    """The share of the gap that the voltage shows."""
    return np.maximum(branch, 0.0)


@kernel
def branch_gap(cell: CellModel, soc: float, span: Span) -> float:
    low, high, up = locate(cell.socs, soc)
    return mix(
        mix(cell.branch_gaps_v[span.cold, low, 0], cell.branch_gaps_v[span.cold, high, 0], up),
        mix(cell.branch_gaps_v[span.warm, low, 0], cell.branch_gaps_v[span.warm, high, 0], up),
        span.share,
    )
