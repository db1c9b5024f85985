"""Training cases: every scenario, begun at random places of the measured and the simulated runs."""

from dataclasses import replace

import numpy as np

from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import Case, make_cases
from socml.training.nets.task import Task

CASES = 160
LONGEST_S, SHORTEST_S = 15_000, 600
WHOLE_SHARE = 0.4
"""The share of the cases that begin where their run does."""


def training_cases(task: Task) -> list[Case]:
    random = np.random.default_rng(task.seed)
    simulated = round(CASES * task.settings.simulated_share) if task.simulated else 0
    cases = []
    for n in range(CASES):
        runs = task.simulated if n < simulated else task.train
        run = runs[n % len(runs)]
        start = 0 if random.random() < WHOLE_SHARE else int(random.integers(max(len(run) - SHORTEST_S, 1)))
        # The name seeds the sensor's noise.
        part = replace(run.cut(start, start + LONGEST_S), name=f"{n} {task.seed}")
        choices = make_cases([part], task.cell.capacity_ah)
        case = choices[random.choice(len(choices), p=case_weights(choices))]
        cases.append(replace(case, guess=random.random()) if case.scenario == "offset_start" else case)
    return cases


def validation_cases(task: Task) -> list[Case]:
    return make_cases(task.validation, task.cell.capacity_ah)
