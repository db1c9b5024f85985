"""An estimator of the user's own."""

from pydantic import Field, JsonValue

from socml.params.section import Section


class CustomSettings(Section):
    module: str = Field(min_length=1)
    """A .py file, relative to the workspace, or the name of an installed module."""
    enabled: bool = True
    """Train and evaluate this estimator."""
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    """Passed to the module's `fit`, as its `Settings` class if it has one."""
