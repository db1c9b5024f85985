"""Stepping an ONNX graph through whole runs in onnxruntime, all at once, as the cells of one pack."""

from collections.abc import Sequence

import numpy as np
import onnxruntime

from socml.errors import SocmlError
from socml.estimators.base import Trace
from socml.kernel import Array


class GraphError(SocmlError):
    """onnxruntime refused a graph. Its own error is the cause."""

    def __str__(self) -> str:
        return f"model.onnx: is damaged ({self.__cause__}). Restore it, or run `dvc repro` again."


def open_session(graph: bytes) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    # A step's tensors are far too small to share between threads.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    try:
        return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's exceptions share no other base.
        raise GraphError from error


def replay_onnx(graph: bytes, runs: Sequence[Array], states: Sequence[Array]) -> list[Trace]:
    """What `Estimator.run(samples, state)` gives for each pair, but from the graph. Lengths may differ."""
    session = open_session(graph)
    order = sorted(range(len(runs)), key=lambda n: -len(runs[n]))
    lengths = [len(runs[n]) for n in order]
    samples = np.zeros((max(lengths, default=0), len(runs), 3), np.float32)
    with np.errstate(over="ignore"):
        for cell, n in enumerate(order):
            samples[: lengths[cell], cell] = runs[n]
    state = np.array([states[n] for n in order], np.float32)
    soc, sigma = np.zeros((2, *samples.shape[:2]))
    cells = len(runs)
    for k, sample in enumerate(samples):
        while lengths[cells - 1] <= k:
            cells -= 1
        feed = {"sample": sample[:cells], "state": state[:cells]}
        try:
            outputs = session.run(["soc", "soc_sigma", "next_state"], feed)
        except Exception as error:
            raise GraphError from error
        soc[k, :cells], sigma[k, :cells], state[:cells] = outputs
    return [
        Trace(soc[: lengths[cell], cell], sigma[: lengths[cell], cell], state[cell].astype(np.float64))
        for cell in np.argsort(order)
    ]
