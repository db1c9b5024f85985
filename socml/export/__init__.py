"""ONNX graphs, C sources and their parity checks."""
