"""The data module: batches as lanes that each follow a case, so that a recurrent state can be carried on."""

from collections.abc import Iterator

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import DataLoader, Sampler, TensorDataset

from socml.training.nets.examples import Examples


class Lanes(Sampler[Tensor]):
    """A lane moves to the next example of its case, and from the last to the first of a random case.

    The order depends only on the seed and the epoch, and an epoch opens a case in every lane, so a fit that
    resumes needs nothing of the epoch before.
    """

    def __init__(self, opens: NDArray[np.bool_], lanes: int, steps: int, seed: int) -> None:
        self.openings, self.closes = np.flatnonzero(opens), np.append(opens[1:], True)
        self.lanes, self.steps, self.seed, self.epoch = lanes, steps, seed, 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[Tensor]:
        places = np.full(self.lanes, -1)
        for drawn in np.random.default_rng([self.seed, self.epoch]).choice(
            self.openings, (self.steps, self.lanes)
        ):
            places = np.where(self.closes[places], drawn, places + 1)
            yield torch.from_numpy(places)


class Batches(LightningDataModule):
    def __init__(self, train: Examples, validation: Examples, lanes: int, steps: int, seed: int) -> None:
        super().__init__()
        self.train, self.validation = _tensors(train), _tensors(validation)
        self.lanes = Lanes(train.opens, lanes, steps, seed)

    def train_dataloader(self) -> DataLoader[tuple[Tensor, ...]]:
        return DataLoader(self.train, batch_size=None, sampler=self.lanes, collate_fn=tuple)

    def val_dataloader(self) -> DataLoader[tuple[Tensor, ...]]:
        return DataLoader(self.validation, batch_size=None, sampler=[slice(None)], collate_fn=tuple)


def _tensors(examples: Examples) -> TensorDataset:
    numbers = (torch.tensor(array, dtype=torch.float32) for array in examples[:3])
    return TensorDataset(*numbers, torch.tensor(examples.opens))
