"""The export stage's settings."""

from pydantic import Field

from socml.params.section import Section


class ExportSettings(Section):
    tolerance_soc: float = Field(0.001, gt=0.0, le=0.001)
    """The stage fails if an ONNX graph strays further than this from its Python estimator on a test run."""
    replay_runs: int = Field(6, ge=1, le=100)
    """How many validation runs a model carries, spread over temperature, for verifying later exports."""
