"""The residual NARX as a torch module, with its loop open or closed."""

import torch
from torch import Tensor
from torch.nn.functional import softsign

from socml.estimators.narx.residual import CORRECTION, EXOGENOUS, FEEDBACK, INPUTS, KNEE, MOST_FEEDBACK
from socml.training.nets.examples import Layers
from socml.training.nets.modules import Dense, Net

UNIT, KEPT = range(INPUTS.end, INPUTS.end + 2)
"""An example holds the net's inputs, then the SOC that its answer is in, and then 1 if its past answer is fed
back. The input `past_soc` is not yet softened, and lacks that past answer."""
LARGE = 0.005
"""Beyond this error the loss grows only as its logarithm. Otherwise the few pieces in which the filter is
lost would decide all that the net learns."""


class OpenLoop(Net):
    """Examples are rows, whose `past_soc` is a teacher's."""

    recurrent = False

    def __init__(self, layers: Layers) -> None:
        super().__init__()
        self.hidden, self.head = Dense(layers[0]), Dense(layers[1])

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return LARGE * torch.log1p((outputs - targets).abs() * (1.0 / LARGE))

    def terms(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The answer without feedback, and the most that feedback adds to it."""
        columns = rows.T
        outputs = self.head(self.hidden(columns[:EXOGENOUS]).tanh())
        feedback = (MOST_FEEDBACK * KNEE) * outputs[FEEDBACK].tanh()
        return columns[UNIT] * outputs[CORRECTION], columns[UNIT] * feedback

    def forward(self, rows: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor | None]:
        exogenous, feedback = self.terms(rows)
        return exogenous + feedback * softsign(rows[:, INPUTS.past_soc] * (1.0 / KNEE)), None


class ClosedLoop(OpenLoop):
    """Examples are stretches of steps. The state is the last answer."""

    recurrent = True

    def forward(self, rows: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        steps = rows.transpose(0, 1).contiguous()
        exogenous, feedback = (term.view(steps.shape[:2]) for term in self.terms(steps.flatten(0, 1)))
        past, kept = steps[..., INPUTS.past_soc] / KNEE, steps[..., KEPT] / (KNEE * steps[..., UNIT])
        answers = [torch.zeros_like(past[0]) if state is None else state[:, 0]]
        for own, gain, apart, per_answer in zip(exogenous, feedback, past, kept, strict=True):
            answers.append(torch.addcmul(own, gain, softsign(torch.addcmul(apart, per_answer, answers[-1]))))
        return torch.stack(answers[1:], dim=1), answers[-1][:, None]
