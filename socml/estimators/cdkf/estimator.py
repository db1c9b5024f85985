"""The CDKF as an estimator: which step it runs, and how it is stored."""

from typing import Any, Self

from socml.cell.error import ErrorModel
from socml.cell.loop import has_loop
from socml.compute.encoding import stored_fields
from socml.estimators.base import Estimator, Gaps, HealthReader, Limits, Step
from socml.estimators.cdkf import step, without_health
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.setting import set_filter_soc
from socml.estimators.cdkf.state import AT, FURTHER, Layout
from socml.estimators.gauge.tracking import GAUGE, Tracking
from socml.estimators.thresholds import Thresholds
from socml.kernel import Array

UNDER_HEALTH = ("ageing_error", "ageing_noise", "charged_shift_v", "charged_error_v", "gentle_error_v")
"""A model file keeps these fields of the error model under `health`, and the others at its top level."""


class Cdkf(Estimator):
    kind = "cdkf"
    Parameters = CdkfParameters

    @property
    def tracks_health(self) -> bool:
        return self.parameters.health.pulse_resistance_v > 0.0

    @property
    def layout(self) -> Layout:
        return AT if self.tracks_health else without_health.AT

    @property
    def kernel(self) -> Step:
        return step.step if self.tracks_health else without_health.step

    @property
    def state_size(self) -> int:
        if self.has_gauge:
            return self.tracking.at + GAUGE.end
        return FURTHER.end if self.tracks_health and has_loop(self.parameters.cell) else self.layout.end

    @property
    def health_kernel(self) -> HealthReader:
        return step.read_health if self.tracks_health else super().health_kernel

    @property
    def gaps(self) -> Gaps:
        missed_c = self.parameters.health.missed_c
        return Gaps(AT.missed, AT.asleep, missed_c / 3600.0) if self.tracks_health else Gaps()

    @property
    def tracking(self) -> Tracking:
        return self.parameters.gauge.tracking

    def place_soc(self, state: Array, soc: float, sigma: float) -> None:
        set_filter_soc(self.parameters, state, soc, sigma)

    @property
    def least_format(self) -> int:
        return 3 if self.parameters.thresholds != Thresholds() else super().least_format

    def stored(self) -> Any:
        fields = stored_fields(self.parameters)
        error = stored_fields(fields.pop("error"))
        ageing = {name: error.pop(name) for name in UNDER_HEALTH}
        if self.tracks_health:
            fields["health"] = stored_fields(fields["health"]) | ageing
        return fields | error

    @classmethod
    def restore(cls, stored: Any, limits: Limits) -> Self:
        fields, health = dict(stored), dict(stored.get("health", {}))
        error = {
            name: part.pop(name) for part in (fields, health) for name in ErrorModel._fields if name in part
        }
        return cls(fields | {"error": error, "health": health}, limits)
