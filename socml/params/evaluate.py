"""What the report shows. The scenarios and the metrics are fixed, so that any two models compare."""

from typing import Annotated

from pydantic import Field

from socml.params.section import Section


class EvaluateSettings(Section):
    headline: str = "ensemble"
    """The estimator that the report opens with; if it is not trained, the one that ranks first."""
    forecast: tuple[str, ...] = ("narx_lstm",)
    """Estimators whose forecast error is shown beside the headline's, if they are trained."""
    trace_points: Annotated[int, Field(ge=50, le=5000)] = 300
    """Points in each trace that `dvc plots` draws."""
