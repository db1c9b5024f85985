"""Where the work runs. None of this changes a result."""

from pydantic import Field

from socml.params.section import Section


class ComputeSettings(Section):
    workers: int = Field(0, ge=0, le=256)
    """Local worker processes; 0 is one per core, up to 8."""
    scheduler: str | None = None
    """A Dask scheduler's address, to run trials and per-temperature training on a cluster."""
    timeout_s: float = Field(30.0, ge=1, le=86_400)
    """How long the scheduler may be silent, or without a worker, before the stage fails."""
    accelerator: str = "cpu"
    """Lightning's accelerator: cpu, gpu, mps or auto."""
