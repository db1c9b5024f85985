"""How a file's voltage responds to its current, which shows whether the current's sign is right."""

from dataclasses import dataclass

import numpy as np

from socml.data.cleaning.resample import Array, stretches

SAMPLED_ROWS = 200_000
"""A wrong sign or unit shows anywhere, so those checks read only the start of a long file."""
TREND_S, TREND_V = 300, 0.15
"""A load shows a trend if it lasts this long, and the voltage moves this far under it."""
SWEEP_V = 0.4
"""Without any step, a trend must be this large. A cold cell that warms under load recovers by less."""
CLEAR_AGREEMENT, LEAST_ROWS = 0.6, 10


@dataclass(frozen=True, eq=False)
class Response:
    steps: Array
    """For each step of the current, 1 if the voltage stepped the same way, and -1 if the other way."""
    right_trends: int
    """How many long charges raised the voltage, and how many long discharges lowered it."""
    wrong_trends: list[str]
    """A description of each long load under which the voltage went the other way."""
    worst_trend_v: float

    @property
    def steps_are_reversed(self) -> bool:
        return bool(len(self.steps) >= 3 and self.steps.mean() < -0.7)

    def describe_steps(self) -> str:
        return (
            f"at {np.count_nonzero(self.steps < 0)} of {len(self.steps)} steps the voltage rises under "
            "discharge or falls under charge"
        )

    def proof_of_reversal(self) -> str | None:
        """Evidence for both signs proves nothing: such a current may have no sign at all."""
        if self.right_trends:
            return None
        if self.steps_are_reversed:
            return self.describe_steps()
        backed = (self.steps < 0).all() if len(self.steps) else self.worst_trend_v >= SWEEP_V
        return f"the {self.wrong_trends[0]}" if self.wrong_trends and backed else None


def voltage_response(time_s: Array, voltage_v: Array, current_a: Array) -> Response:
    peak_a = max(current_a.max(), -current_a.min())
    time_s, current_a, voltage_v = (values[:SAMPLED_ROWS] for values in (time_s, current_a, voltage_v))
    steps_a, steps_v = np.diff(current_a), np.diff(voltage_v)
    steps = np.sign(steps_a * steps_v)[(np.abs(steps_a) > 0.1 * peak_a) & (np.abs(steps_v) > 0.002)]
    right, wrong, worst_v = 0, [], 0.0
    for direction, fault in ((1, "falls under charge"), (-1, "rises under discharge")):
        first, last = (stretches(direction * current_a > 0.02 * peak_a, 10) - [0, 1]).T
        moved_v = direction * (voltage_v[last] - voltage_v[first])
        for n in np.flatnonzero((time_s[last] - time_s[first] > TREND_S) & (np.abs(moved_v) > TREND_V)):
            load_a = np.abs(current_a[first[n] : last[n] + 1])
            # An easing current lets the voltage recover.
            if moved_v[n] < 0 and load_a[-1] >= 0.8 * load_a[:-1].max():
                wrong.append(f"voltage {fault}, by {-moved_v[n]:.2f} V from {time_s[first[n]]:.0f} s on")
                worst_v = max(worst_v, float(-moved_v[n]))
            # So a trend that looks right counts only as far as the load is held.
            held = first[n] + np.flatnonzero(load_a >= 0.8 * load_a.max())[[0, -1]]
            right += bool(direction * np.diff(voltage_v[held])[0] > TREND_V)
    return Response(steps, right, wrong, worst_v)


def agreement(current: Array, voltage: Array) -> float:
    """The correlation of their steps, in any units: near 1 or -1 for a battery's own, 0 if one is still."""
    both = ~np.isnan(current + voltage)
    pair = np.array([current[both][:SAMPLED_ROWS], voltage[both][:SAMPLED_ROWS]])
    if pair.shape[1] < LEAST_ROWS:
        return 0.0
    # A glitch spoils the first figure, and the second misses rare pulses.
    clipped = pair.clip(*np.quantile(pair, [0.01, 0.99], axis=1, keepdims=True))
    return max((correlation(*np.diff(each)) for each in (pair, clipped)), key=abs)


def correlation(steps_a: Array, steps_v: Array) -> float:
    size = np.linalg.norm(steps_a) * np.linalg.norm(steps_v)
    return float(steps_a @ steps_v / size) if size else 0.0


def could_be_voltage(values: Array) -> bool:
    """A battery's voltage keeps well away from zero, but for the rows of a sleeping sensor."""
    values = values[:SAMPLED_ROWS]
    awake = values[np.abs(values) > 0]
    if not len(awake):
        return False
    low, high = np.quantile(awake, [0.1, 0.9])
    return bool(low > max(0.5, 0.5 * high))
