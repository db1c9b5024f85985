"""What an estimator takes of a Cortex-M4, as far as that is known without a compiler."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from socml.cell.model import CellModel
from socml.cell.nets import has_nets
from socml.estimators.base import Estimator
from socml.estimators.cdkf.parameters import has_anchors
from socml.estimators.narx.residual import has_net
from socml.estimators.nets.recurrent import Gated


class Code(NamedTuple):
    flash_bytes: int
    """At -O2, with the headers that it inlines and its share of libm."""
    instructions: int = 0
    """In a usual step, without the layers of its nets."""


CODE = {
    "kernel": Code(3350, 300),
    "cell": Code(550),
    "banks": Code(550),
    "cell_nets": Code(1700, 3700),
    "cdkf_anchors": Code(2100, 800),
    "algebra": Code(1450),
    "cdkf_diagnostics": Code(950),
    "cdkf_recovery": Code(1900),
    "cdkf_start": Code(2400),
    "cdkf_step": Code(5200, 6500),
    "cdkf_without_health": Code(3800, 5000),
    "narx": Code(2550, 1250),
    "fnn": Code(1050, 1800),
    "narx_lstm": Code(1050, 1600),
    "vote": Code(1250, 500),
    "hypotheses": Code(2300, 3250),
    "residual_narx": Code(1950, 2100),
    "setting": Code(450),
    "gauge_tracking": Code(1600, 600),
    "gauge": Code(1200),
    "gauge_power": Code(1600),
    "gauge_energy": Code(1900),
}
"""By C file. `kernel` stands for all the files that every package has."""
WITH_HEALTH = ("cdkf_diagnostics", "cdkf_recovery", "cdkf_start", "cdkf_step")
GAUGE_CODE = ("gauge_tracking", "gauge", "gauge_power", "gauge_energy")
NEEDS = {
    "cdkf": ("algebra", "cell"),
    "narx": ("cell",),
    "fnn": ("banks",),
    "narx_lstm": ("banks", "cell", "narx"),
}
INSTRUCTIONS_PER_WEIGHT, INSTRUCTIONS_PER_UNIT = 4, 35
STATE_EXTRA_BYTES = 4
"""What `soc_state` holds beside the estimator's values."""


class Footprint(NamedTuple):
    """The state is exact, and the other two are estimates."""

    flash_bytes: int
    state_bytes: int
    instructions: int


def footprint(estimator: Estimator) -> Footprint:
    """An estimator that has no C rendering counts with its tables and its state alone."""
    code = [CODE[name] for name in _code(estimator) if name in CODE]
    layers = (
        # Between two temperatures, the nets of both run.
        min(banks, 2) * rows * (INSTRUCTIONS_PER_WEIGHT * columns + INSTRUCTIONS_PER_UNIT)
        for banks, rows, columns in (layer.shape for layer in _layers(estimator.parameters))
    )
    return Footprint(
        table_bytes(estimator) + sum(part.flash_bytes for part in code),
        4 * estimator.state_size + STATE_EXTRA_BYTES,
        sum(layers) + sum(part.instructions for part in code),
    )


def table_bytes(estimator: Estimator) -> int:
    """Equal tables are stored once."""
    return sum(map(len, set(_tables(estimator.parameters))))


def _code(estimator: Estimator) -> set[str]:
    names = {estimator.kind}
    if estimator.kind == "cdkf":
        names = set(WITH_HEALTH) if estimator.tracks_health else {"cdkf_without_health"}
        if has_anchors(estimator.parameters):
            names |= (
                {"cdkf_anchors", "cell_nets"} if has_nets(estimator.parameters.cell) else {"cdkf_anchors"}
            )
    elif estimator.kind == "ensemble":
        names = {"hypotheses" if estimator.tracks_health else "vote"}
        names |= {"residual_narx"} if has_net(estimator.parameters.residual) else set()
    return names.union(
        {"kernel", "setting"},
        GAUGE_CODE * estimator.has_gauge,
        NEEDS.get(estimator.kind, ()),
        *map(_code, estimator.parts),
    )


def _tables(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.astype(np.float32).tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _tables(item)


def _layers(value: Any) -> Iterator[np.ndarray]:
    """`CODE` counts the cell model's nets, and an LSTM's gates, which run only once in a stride."""
    if isinstance(value, np.ndarray) and value.ndim == 3:
        yield value
    elif isinstance(value, Gated):
        yield value.head
    elif isinstance(value, tuple) and not isinstance(value, CellModel):
        for item in value:
            yield from _layers(item)
