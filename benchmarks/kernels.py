"""The compiled kernels beside the libraries that one would otherwise use, on the simulated demo cell."""

import contextlib
import io
from itertools import islice
from pathlib import Path

import numpy as np
import pyrenn
import torch
from oracles import STEADY_NOISE, Unscented, plain_narx
from timing import best_s

import socml
from socml.cell.model import CellModel
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import Dataset
from socml.params import Params
from socml.params.filters import CdkfSettings
from socml.params.nets import NarxSettings
from socml.training.cdkf import make_cdkf
from socml.training.identify import untuned_cell
from socml.training.narx.levenberg import Problem, descend
from socml.training.narx.net import blank_narx
from socml.training.narx.sensitivity import Episode, flatten, with_weights

PAPER_NET = NarxSettings(corrects=False, units=5, input_delays=2, feedback_delays=2)


def filter_step(cell: CellModel, data: Dataset) -> dict[str, float]:
    samples = data.select("validation")[0].cut(500).samples
    cdkf = make_cdkf(cell, data, CdkfSettings(**STEADY_NOISE))
    state = cdkf.run(samples[:1]).state
    ours = best_s(lambda: cdkf.run(samples[1:], state), 20) / len(samples[1:])

    def unscented() -> None:
        oracle = Unscented(cdkf.parameters, state)
        for current_a, voltage_v, _ in samples[1:1001]:
            oracle.step(current_a, voltage_v)

    def stepped() -> None:
        now = state
        for sample in samples[1:1001]:
            _, now = cdkf.step(now, sample)

    theirs = best_s(unscented, 3)
    return {
        "cdkf_vs_filterpy": theirs / 1000 / ours,
        "cdkf_step_vs_filterpy": theirs / best_s(stepped, 20),
        "cdkf_step_us": 1e6 * ours,
    }


def net_training(cell: CellModel, data: Dataset) -> dict[str, float]:
    run, blank = data.select("train")[0], blank_narx(cell, data, PAPER_NET)
    weights = 0.2 * np.random.default_rng(0).normal(size=len(flatten(blank.parameters)))
    parameters = with_weights(blank.parameters, weights)
    problem = Problem(parameters, [Episode(blank.start(1.0, 0.005), run.samples, run.soc)])

    def gradient() -> None:
        leaf = torch.tensor(weights, requires_grad=True)
        (plain_narx(parameters, leaf, run.samples, 1.0) - torch.tensor(run.soc)).square().mean().backward()

    inputs = np.array(
        [run.samples[:, 0] / cell.capacity_ah / 2, run.samples[:, 1] - parameters.voltage_centre_v]
    )

    def their_iterations(count: int) -> None:
        np.random.seed(0)
        net = pyrenn.CreateNN([2, 5, 1], dIn=[0, 1, 2], dOut=[1, 2])
        assert net["N"] == len(weights)
        with contextlib.redirect_stdout(io.StringIO()):
            pyrenn.train_LM(inputs, 2 * run.soc - 1, net, k_max=count, E_stop=0.0)

    jacobian = best_s(lambda: problem.errors(weights, differentiate=True), 30)
    iteration = best_s(lambda: list(islice(descend(problem), 5)), 5) / 5
    # pyrenn makes one Jacobian more than it makes iterations; the difference leaves that one out.
    theirs = (best_s(lambda: their_iterations(3), 1) - best_s(lambda: their_iterations(1), 1)) / 2
    return {"jacobian_vs_torch": best_s(gradient, 3) / jacobian, "training_vs_pyrenn": theirs / iteration}


def measure() -> dict[str, float]:
    torch.set_num_threads(1)
    params = Params()
    data, _ = prepare_dataset(Path(socml.__file__).parent / "demo", params.cell, params.data)
    cell = untuned_cell(data, params.identify)
    return filter_step(cell, data) | net_training(cell, data)
