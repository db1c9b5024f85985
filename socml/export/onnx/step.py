"""An estimator's step, with its caller's duties, as the ONNX model of the contract."""

import traceback
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

import socml.kernel
from socml.errors import SocmlError
from socml.estimators.base import (
    SIGMA,
    SOC,
    STARTED,
    UNKNOWN_SIGMA,
    UNKNOWN_SOC,
    Estimator,
    Health,
    is_first,
    is_unknown,
    skip,
)
from socml.estimators.gauge.tracking import track
from socml.export.onnx.primitives import Primitives, as_tables
from socml.export.onnx.tape import BrokenRuleError, Tape, number, where
from socml.export.onnx.writer import Writer, Written, live_nodes, packs
from socml.kernel import TRACER, clamp

FORMAT = 1
OPSET, IR_VERSION = 17, 8
SMALLEST_PACKS = (2, 3, 4, 6)
"""Gathering a small pack's operands can take more nodes than it saves, so each of these is tried."""

DESCRIPTION = (
    "One second of SOC estimation. sample: current (A, positive charges), voltage (V), temperature (degC). "
    "state: zeros at power-on, with any guess in column 1 and its sigma in column 2; then next_state."
)


def to_onnx(estimator: Estimator) -> bytes:
    """One self-contained float32 step. The same estimator always gives the same bytes."""
    if not estimator.traceable:
        raise SocmlError(f"The estimator {estimator.kind!r} has no ONNX rendering. Choose another model.")
    tape = Tape()
    results = [tape.place(number(value)) for value in _trace(tape, estimator)]
    nodes = live_nodes(tape, results)
    schedule = packs(tape, nodes)
    graphs = []
    for smallest in SMALLEST_PACKS:
        writer = Writer(nodes, tape.arrays)
        for pack in schedule:
            for part in [pack] if len(pack) >= smallest else [[place] for place in pack]:
                writer.write(part)
        graphs.append((_with_outputs(writer, estimator, results), writer.initializers))
    model = helper.make_model(
        _graph(estimator, *min(graphs, key=lambda graph: len(graph[0]))),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="socml",
        doc_string=DESCRIPTION,
    )
    sleep = {"asleep_column": str(estimator.gaps.asleep)} if estimator.gaps.asleep else {}
    helper.set_model_props(model, {"format": str(FORMAT), "estimator": estimator.kind, **sleep})
    onnx.checker.check_model(model, full_check=True)
    return model.SerializeToString(deterministic=True)


def _trace(tape: Tape, estimator: Estimator) -> list[Any]:
    """The figures of `_figure_names` and then the next state, as symbols."""
    size = estimator.state_size
    sample = tape.rows(tape.record("Input", detail=("sample", 3)), 3)
    before = np.empty(size, object)
    before[:] = tape.rows(tape.record("Input", detail=("state", size)), size)
    state, skipped, parameters = before.copy(), before.copy(), as_tables(tape, estimator.parameters)

    token = TRACER.set(Primitives(tape))
    try:
        soc, sigma = estimator.kernel(parameters, state, *sample)  # type: ignore[arg-type]
        if estimator.has_gauge:
            tracking, asleep_s = as_tables(tape, estimator.tracking), before[estimator.gaps.asleep]
            track(tracking, state, soc, is_first(before), asleep_s, *sample)  # type: ignore[arg-type]
        state[STARTED] = 1.0
        skip(estimator.gaps, skipped)

        lowest, highest = estimator.limits.accepted.tolist()
        inside = [(low <= x) & (x <= high) for low, x, high in zip(lowest, sample, highest, strict=True)]
        usable, unknown = inside[0] & inside[1] & inside[2], is_unknown(before)
        soc = where(usable, soc, where(unknown, UNKNOWN_SOC, before[SOC]))
        sigma = where(usable, sigma, where(unknown, UNKNOWN_SIGMA, skipped[SIGMA]))
        state[:] = [where(usable, new, old) for new, old in zip(state, skipped, strict=True)]
        health = estimator.health_kernel(parameters, state) if estimator.tracks_health else ()
    except (BrokenRuleError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise SocmlError(_explain(error, estimator)) from error
    finally:
        TRACER.reset(token)
    return [clamp(soc, 0.0, 1.0), sigma, *health, *state]


def _figure_names(estimator: Estimator) -> tuple[str, ...]:
    return ("soc", "soc_sigma", *(Health._fields if estimator.tracks_health else ()))


def _explain(error: Exception, estimator: Estimator) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    ours = (Path(__file__).parent, Path(socml.kernel.__file__))
    outside = [f for f in frames if Path(f.filename).parent != ours[0] and Path(f.filename) != ours[1]]
    frame = (outside or frames)[-1]
    cause = str(error)
    if not isinstance(error, BrokenRuleError):
        cause = f"{cause}. Keep to the rules in socml.kernel: only parameters take an index from locate"
    return (
        f"{frame.filename}, line {frame.lineno}: the kernel of {estimator.kind!r} cannot become a graph: "
        f"{cause}, or set `traceable = False` on the estimator."
    )


def _with_outputs(writer: Writer, estimator: Estimator, results: list[int]) -> list[Written]:
    names = _figure_names(estimator)
    for name, place in zip(names, results, strict=False):
        writer.node("Squeeze", writer.stack([place]), writer.integers([0]), output=name)
    writer.node("Transpose", writer.stack(results[len(names) :]), output="next_state", perm=(1, 0))
    return writer.finish()


def _graph(estimator: Estimator, nodes: list[Written], constants: dict[str, np.ndarray]) -> onnx.GraphProto:
    def port(name: str, *width: int) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["cells", *width])

    size, names = estimator.state_size, _figure_names(estimator)
    inputs = [port("sample", 3), port("state", size)]
    outputs = [port("soc"), port("soc_sigma"), port("next_state", size), *map(port, names[2:])]
    written = [
        helper.make_node(node.operator, node.inputs, node.outputs, **node.attributes) for node in nodes
    ]
    tensors = [numpy_helper.from_array(array, name) for name, array in constants.items()]
    return helper.make_graph(written, estimator.kind, inputs, outputs, tensors)
