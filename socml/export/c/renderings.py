"""Which estimators have a C rendering, and what each needs of the runtime."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from socml.cell.nets import has_nets
from socml.errors import SocmlError
from socml.estimators.base import Estimator
from socml.estimators.cdkf import state, without_health
from socml.estimators.cdkf.parameters import has_anchors
from socml.estimators.ensemble import hypotheses, vote
from socml.estimators.footprint import GAUGE_CODE, footprint, table_bytes
from socml.estimators.gauge.condition import NOW
from socml.estimators.gauge.tracking import GAUGE
from socml.estimators.narx import lstm, net, residual
from socml.estimators.nets import fnn, recurrent

RUNTIME = Path(__file__).parent / "runtime"
APART = ("thresholds", "gauge")
"""The parameters of a CDKF that are not in its struct."""


class Rendering(NamedTuple):
    """runtime/soc_<kind>.h declares `soc_<kind>_step` and a struct with the fields of the parameters."""

    modules: tuple[str, ...]
    """The runtime's modules that it needs beside its own."""
    sizes: Callable[[Any], dict[str, int]]
    """The lengths of its buffers on the stack."""
    layouts: Callable[[Any], dict[str, Any]]
    """Its state and inputs, by the prefix of their names in soc_layout.h."""
    fields: Callable[[Estimator], Any] = lambda estimator: estimator.parameters
    """What its struct holds."""
    variants: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    """Further modules: where it does not track health, and where it does."""
    options: Callable[[Any], tuple[str, ...]] = lambda p: ()
    """The modules that only some parameters need."""


def _cdkf_sizes(p: Any) -> dict[str, int]:
    """The last two also say which parts of the cell model the filter uses. One without health uses
    neither."""
    loop = has_anchors(p)
    units = max(p.cell.voltage_net.hidden.shape[1], p.cell.error_net.hidden.shape[1])
    return {"FILTER_ORDER": len(p.drift), "CELL_LOOP": int(loop), "CELL_UNITS": loop * units}


def _cdkf_layouts(p: Any) -> dict[str, Any]:
    if p.health.pulse_resistance_v > 0:
        return {"CDKF": state.AT, "FURTHER": state.FURTHER}
    return {"CDKF": without_health.AT}


def _cdkf_options(p: Any) -> tuple[str, ...]:
    return ("cdkf_anchors", *["cell_nets"] * has_nets(p.cell)) if has_anchors(p) else ()


def _narx_sizes(p: Any) -> dict[str, int]:
    return {"NARX_UNITS": p.hidden.shape[1], "NARX_INPUTS": p.hidden.shape[2] - 1}


def _narx_layouts(p: Any) -> dict[str, Any]:
    return {"NARX": net.state_layout(p), "NARX_INPUT": net.input_layout(p)}


def _narx_lstm_layouts(p: Any) -> dict[str, Any]:
    return _narx_layouts(p.narx) | {
        "LSTM": recurrent.state_layout(p.net, 0),
        "LSTM_INPUT": lstm.INPUTS,
        "STRIDE": recurrent.Stride(means=lstm.INPUTS.end),
        "SLOT": recurrent.slot_layout(p.net),
    }


def _ensemble_sizes(p: Any) -> dict[str, int]:
    sizes = {"MEMBERS": len(p.members), "FEEDBACKS": len(p.feedback)}
    return sizes | ({"RESIDUAL_UNITS": p.residual.hidden.shape[1]} if residual.has_net(p.residual) else {})


def _ensemble_layouts(p: Any) -> dict[str, Any]:
    own = (
        {"RESIDUAL": residual.STATE, "RESIDUAL_INPUT": residual.INPUTS}
        if residual.has_net(p.residual)
        else {}
    )
    return {"COUNT": hypotheses.COUNT, **own} if len(p.hypotheses.log_odds) else {"ENSEMBLE": vote.STATE}


def _ensemble_fields(estimator: Estimator) -> dict[str, Any]:
    p = estimator.parameters
    return p._asdict() | {
        "members": estimator.parts,
        "offsets": p.offsets.tolist(),
        "feedback": p.feedback.tolist(),
    }


def _narx_lstm_fields(estimator: Estimator) -> dict[str, Any]:
    p = estimator.parameters
    gated = {name: value for name, value in p.net._asdict().items() if name != "gru"}
    return {"narx": p.narx, "scale": p.scale, "net": gated}


RENDERINGS = {
    "ensemble": Rendering(
        (),
        _ensemble_sizes,
        _ensemble_layouts,
        _ensemble_fields,
        (("vote",), ("hypotheses",)),
        lambda p: ("residual_narx",) if residual.has_net(p.residual) else (),
    ),
    "cdkf": Rendering(
        (
            "algebra",
            "cell",
            "cell_error",
            "cell_loop",
            "cell_rules",
            "cdkf_search",
            "cdkf_state",
            "cdkf_system",
        ),
        _cdkf_sizes,
        _cdkf_layouts,
        lambda estimator: {k: v for k, v in estimator.parameters._asdict().items() if k not in APART},
        (
            ("cdkf_without_health",),
            ("cdkf_diagnostics", "cdkf_health", "cdkf_lookup", "cdkf_recovery", "cdkf_start", "cdkf_step"),
        ),
        _cdkf_options,
    ),
    "narx": Rendering(("cell",), _narx_sizes, _narx_layouts),
    "fnn": Rendering(
        ("banks",),
        lambda p: {"FNN_UNITS": max(p.first.shape[1], p.second.shape[1])},
        lambda p: {"FNN": fnn.state_layout(p.history)},
    ),
    "narx_lstm": Rendering(
        ("banks", "cell", "narx"),
        lambda p: {"LSTM_UNITS": p.net.head.shape[2] - 1, **_narx_sizes(p.narx)},
        _narx_lstm_layouts,
        _narx_lstm_fields,
    ),
}


def family(estimator: Estimator) -> Iterator[Estimator]:
    yield estimator
    for part in estimator.parts:
        yield from family(part)


def missing_renderings(estimator: Estimator) -> list[str]:
    return [part.kind for part in family(estimator) if part.kind not in RENDERINGS]


def check_renderable(estimator: Estimator, title: str) -> None:
    if missing := missing_renderings(estimator):
        own = estimator.kind in missing
        subject = f"the estimator `{estimator.kind}`" if own else f"its member `{missing[0]}`"
        fix = "Choose one of those" if own else "Take it out of `ensemble.members`"
        raise SocmlError(
            f"{title}: {subject} has no C rendering; {', '.join(RENDERINGS)} have one. "
            f"{fix}, or export with --target onnx."
        )


def _modules(estimator: Estimator) -> set[str]:
    modules = {"kernel", "record", "sampler", "leader", "setting", *GAUGE_CODE * estimator.has_gauge}
    for part in family(estimator):
        modules |= {
            part.kind,
            *RENDERINGS[part.kind].modules,
            *RENDERINGS[part.kind].variants[part.tracks_health],
            *RENDERINGS[part.kind].options(part.parameters),
        }
    return modules


def runtime_files(estimator: Estimator) -> list[str]:
    stems = {"soc", *(f"soc_{module}" for module in _modules(estimator))}
    return sorted(path.name for path in RUNTIME.iterdir() if path.stem in stems)


def buffer_sizes(estimator: Estimator) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for part in family(estimator):
        for name, size in RENDERINGS[part.kind].sizes(part.parameters).items():
            sizes[name] = max(size, sizes.get(name, 0))
    return dict(sorted(sizes.items()))


def layouts(estimator: Estimator) -> dict[str, Any]:
    found: dict[str, Any] = {"GAUGE": GAUGE, "NOW": NOW} if estimator.has_gauge else {}
    for part in family(estimator):
        for prefix, offsets in RENDERINGS[part.kind].layouts(part.parameters).items():
            if found.setdefault(prefix, offsets) != offsets:
                raise SocmlError(
                    f"Two members hold a {prefix} of different shapes, and C has one of each. "
                    "Take one out of `ensemble.members`, or export with --target onnx."
                )
    return found


def estimated_footprint(estimator: Estimator) -> dict[str, Any]:
    """What is known without a compiler. `flash_bytes` is an estimate; the rest is exact."""
    has_c, needed = not missing_renderings(estimator), footprint(estimator)
    return {
        "has_c": has_c,
        "state_bytes": needed.state_bytes if has_c else 4 * estimator.state_size,
        "table_bytes": table_bytes(estimator),
        "flash_bytes": needed.flash_bytes if has_c else None,
    }
