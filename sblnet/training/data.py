"""The endless stream of simulated frames."""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import count, islice
from typing import Any

import lightning

from sblnet.core.names import check_keys
from sblnet.core.options import check_count
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.training.family import Family
from sblnet.training.group import Group
from sblnet.training.held_out import part_of
from sblnet.training.limits import LARGEST_SEED, MOST_GROUPS, MOST_VALIDATION_GROUPS, check_sizes


class Stream(lightning.LightningDataModule):
    """Data that are a function of the seed, the process's rank and the step, and of nothing else.

    So a resumed run goes on where it stopped, and no two processes or steps see the same frames.

    Args:
        family: what to draw from. The end of each recording in it is kept for validation.
        groups: draws in a step.
        validation_groups: draws in the validation set.
        code: that of the coded draws, if not the usual one.

    Attributes:
        held_out: `family`, on the parts of its recordings that training never sees.
    """

    def __init__(
        self,
        family: Family,
        seed: int,
        groups: int,
        validation_groups: int,
        code: Code | None = None,
    ) -> None:
        super().__init__()
        check_sizes(family, groups, validation_groups)
        self.seed, self.groups, self.code = seed, groups, code
        self.family, self.held_out = (
            replace(family, noise=tuple(part_of(x, held_out=held_out) for x in family.noise))
            for held_out in (False, True)
        )
        self.validation = [
            Group.draw(self.held_out, "validate", seed, index, stable=True, code=code)
            for index in range(validation_groups)
        ]

    def step(self, rank: int, step: int) -> list[Group]:
        """The training data of one process at one step."""
        key = ("train", self.seed, rank, step)
        return [
            Group.draw(self.family, *key, index, code=self.code) for index in range(self.groups)
        ]

    def __iter__(self) -> Iterator[list[Group]]:
        trainer = self.trainer
        assert trainer is not None
        for step in count(trainer.global_step * trainer.accumulate_grad_batches):
            yield self.step(trainer.global_rank, step)

    def train_dataloader(self) -> Any:
        return self

    def val_dataloader(self) -> "_Once":
        """The whole validation set, as one batch."""
        return _Once(self.validation)


class TrainingData(Stream):
    """Simulated frames for a `TrainingModule`, none of which comes twice, and a validation set.

    Args:
        ofdm: the layout. Left out, `layouts` decides.
        seed: decides every frame, with the process's rank and the step.
        groups: draws in a step, each of `frames` frames.
        validation_groups: draws in the validation set.
        epoch: the batches that count as one, unless the trainer's `val_check_interval` is more.
        code: that of the `coded` draws, if not `Code()`.
        data: keys of a recipe's `data` section, such as `noise` and `snr_db`.
    """

    def __init__(
        self,
        ofdm: Ofdm | None = None,
        *,
        seed: int = 0,
        groups: int = 3,
        validation_groups: int = 24,
        epoch: int = 100,
        code: Code | None = None,
        **data: Any,
    ) -> None:
        data = check_keys("data key", data, [key.name for key in fields(Family)])
        if ofdm is not None:
            if {"layouts", "modulations"} & {*data}:
                raise ValueError("give either ofdm, or layouts and modulations")
            data["layouts"] = ofdm
        super().__init__(
            Family(**data),
            check_count("seed", seed, 0, LARGEST_SEED),
            check_count("groups", groups, 1, MOST_GROUPS),
            check_count("validation_groups", validation_groups, 1, MOST_VALIDATION_GROUPS),
            code,
        )
        self.epoch = check_count("epoch", epoch, 1)

    def train_dataloader(self) -> "_Epoch":
        interval = self.trainer and self.trainer.val_check_interval
        return _Epoch(self, max(self.epoch, interval if isinstance(interval, int) else 0))


class _Once:
    """A loader of one batch. Lightning would read a list as a loader for each of its entries."""

    def __init__(self, groups: list[Group]) -> None:
        self.groups = groups

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[list[Group]]:
        yield self.groups


class _Epoch:
    """A loader of the next `length` batches of a stream."""

    def __init__(self, stream: Stream, length: int) -> None:
        self.stream, self.length = stream, length

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[list[Group]]:
        return islice(self.stream, self.length)
