"""From a kernel to a one-step ONNX graph: trace it as scalars, pack like operations, write the nodes."""

from socml.export.onnx.step import to_onnx

__all__ = ["to_onnx"]
