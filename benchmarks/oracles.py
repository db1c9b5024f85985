"""The CDKF's model in filterpy and the NARX in torch, from the equations, for tests and benchmarks."""

import numpy as np
import torch
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

from socml.estimators.base import SOC
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.without_health import AT, ORDER
from socml.estimators.narx.net import NarxParameters
from socml.kernel import Array

SIZE = ORDER
STEADY_NOISE = {
    "load_scale": 0.0,
    "surprise_gain": 0.0,
    "novelty_scale": 0.0,
    "unseen_span_c": 1e9,
    "health": False,
}
"""The CDKF's settings under which its noise depends on the SOC alone, as the oracle's does."""


def moments(state: Array) -> tuple[Array, Array]:
    """The mean and the covariance that a CDKF's state holds."""
    root = np.zeros((SIZE, SIZE))
    root[np.tril_indices(SIZE)] = state[AT.root :]
    return np.r_[state[SOC], state[AT.bias : AT.fastest_pair]], root @ root.T


class Unscented:
    """filterpy's UKF at the cell model's first temperature, going on from a CDKF's state.

    With kappa = 3 - n its sigma points are the central difference's, and so are its moments as long as
    the voltage bends along the SOC alone.
    """

    def __init__(self, p: CdkfParameters, state: Array) -> None:
        self.p, self.fast = p, state[[AT.fastest_pair, AT.fast_pair]].copy()
        self.points = JulierSigmaPoints(SIZE, kappa=3 - SIZE)
        self.filter = UnscentedKalmanFilter(SIZE, 1, 1.0, self.voltage, self.process, self.points)
        self.filter.x, self.filter.P = moments(state)

    def row(self, soc: float) -> Array:
        socs, table = self.p.cell.socs, self.p.cell.table[0]
        low = min(max(int(socs.searchsorted(soc)) - 1, 0), len(socs) - 2)
        share = min(max((soc - socs[low]) / (socs[low + 1] - socs[low]), 0.0), 1.0)
        return table[low] + share * (table[low + 1] - table[low])

    def process(self, x: Array, dt: float, rate: float, forgotten: float) -> Array:
        soc, bias, gain, medium, slow, held, offset = x
        gains, moved = (
            self.p.cell.pair_gains,
            self.p.cell.hysteresis_rate * max(abs(rate) - self.p.cell.idle_c, 0) / 3600,
        )
        return np.array(
            [
                soc + (rate * (1 + gain) - bias) / 3600,
                bias,
                gain,
                medium + gains[2] * (rate - medium),
                slow + gains[3] * (rate - slow),
                held + moved / (1 + moved / 2) * (np.sign(rate) - held),
                offset * (1 - forgotten),
            ]
        )

    def voltage(self, x: Array, rate: float, kinetic: float, offset_v: float) -> list[float]:
        soc, bias, _, medium, slow, held, offset = x
        row = self.row(soc)
        regressors = [1.0, held, rate, kinetic, *self.fast, medium, slow]
        return [row[:8] @ regressors - bias * row[2:8].sum() + offset_v * offset]

    def step(self, current_a: float, voltage_v: float) -> float:
        p, ukf, rate = self.p, self.filter, current_a / self.p.cell.capacity_ah
        kinetic = rate / np.hypot(1, rate / p.cell.kinetic_c)
        self.fast += p.cell.pair_gains[:2] * ([kinetic, rate] - self.fast)
        forgotten = p.error.offset_per_soc * abs(rate) / 3600 + p.error.offset_per_s
        ukf.Q = np.diag(np.r_[p.drift[:-1] ** 2, 1 - (1 - forgotten) ** 2])
        ukf.predict(rate=rate, forgotten=forgotten)
        # filterpy would reuse the points from before the process noise was added.
        ukf.sigmas_f = self.points.sigma_points(ukf.x, ukf.P)
        slow_v, fast_v = self.row(ukf.x[0])[8:]
        noise = (p.error.noise_scale * fast_v) ** 2 + p.error.noise_v**2
        ukf.update([voltage_v], R=noise, rate=rate, kinetic=kinetic, offset_v=p.error.offset_scale * slow_v)
        return float(ukf.x[0])


def _layers(p: NarxParameters, weights: torch.Tensor) -> tuple[torch.Tensor, ...]:
    hidden = weights[: p.hidden[0].size].reshape(p.hidden.shape[1:])
    output = weights[p.hidden[0].size :].reshape(p.output.shape[1:])
    return hidden[:, :-1], hidden[:, -1], output[:, :-1], output[:, -1]


def _delayed(values: Array, delays: int) -> Array:
    return np.column_stack(
        [np.r_[np.full(n, values[0]), values[: len(values) - n]] for n in range(delays + 1)]
    )


def plain_narx(p: NarxParameters, weights: torch.Tensor, samples: Array, guess: float) -> torch.Tensor:
    """The closed-loop SOC of Ogundana 2024's net."""
    first, first_bias, second, second_bias = _layers(p, weights)
    rates = samples[:, 0] / p.cell.capacity_ah / 2
    volts = (samples[:, 1] - p.voltage_centre_v) / p.voltage_scales_v[0]
    given = torch.tensor(np.hstack([_delayed(rates, p.input_delays), _delayed(volts, p.input_delays)]))
    past = [torch.tensor([2 * guess - 1], dtype=torch.float64)] * p.feedback_delays
    for row in given:
        inputs = torch.cat([*past[: -p.feedback_delays - 1 : -1], row])
        past.append(second @ torch.tanh(first @ inputs + first_bias) + second_bias)
    return 0.5 + 0.5 * torch.cat(past[p.feedback_delays :])


def correcting_narx(
    p: NarxParameters, weights: torch.Tensor, samples: Array, regressors: Array, guess: float, sigma: float
) -> torch.Tensor:
    """The closed-loop SOC of the correcting net from rest at its first temperature, given the regressors."""
    first, first_bias, second, second_bias = _layers(p, weights)
    rates, socs = samples[:, 0] / p.cell.capacity_ah, p.cell.socs
    soc, doubt = torch.tensor([guess, sigma**2], dtype=torch.float64)
    priors, signals, out = [], [], []
    for k, taps in enumerate(torch.tensor(_delayed(rates / 2, p.input_delays))):
        soc, doubt = soc + (rates[k] / 3600 if k else 0.0), doubt + p.drifts[0]
        low = int(socs.searchsorted(soc.item(), side="right")) - 1
        below, above = p.cell.table[0, low : low + 2, :8] @ regressors[k]
        modelled = below + (above - below) * (soc - socs[low]) / (socs[low + 1] - socs[low])
        departure = (samples[k, 1] - modelled) / p.voltage_scales_v[0]
        priors.append(2 * soc - 1)
        signals.append(departure / (1 + departure.abs() / 4))
        inputs = [
            *(priors[max(k - n, 0)] for n in range(p.feedback_delays)),
            *taps,
            *(signals[max(k - n, 0)] for n in range(p.input_delays + 1)),
            0.2 * doubt.log() + 1.5,
            0.0 * doubt,
        ]
        correction, trust = second @ torch.tanh(first @ torch.stack(inputs) + first_bias) + second_bias
        odds = doubt * trust.exp()
        soc, doubt = soc + 0.1 * correction * odds / (1 + odds), doubt / (1 + odds)
        out.append(soc)
    return torch.stack(out)
