"""The endless stream of simulated frames."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import lightning
import torch

from sblnet.core.seeds import generator, plain_generator
from sblnet.core.tensors import frame_peak
from sblnet.evaluation.scenario import Batch, Scenario
from sblnet.receivers.base import Detection
from sblnet.receivers.learned import Learned
from sblnet.receivers.table import options_of
from sblnet.training.family import Family
from sblnet.training.held_out import part_of


class Group:
    """Frames that share a link. It is no dataclass or tuple, which Lightning would take apart."""

    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        self.scenario, self.batch = scenario, batch

    @classmethod
    def draw(cls, family: Family, *key: int | str, lasting: bool = False) -> "Group":
        """The draw that `key` alone decides, with each frame's peak at 1, as `detect` expects.

        A `lasting` draw is seeded as in every release, so a resumed run's losses still compare.
        """
        scenario, batch = family.draw((plain_generator if lasting else generator)(*key))
        peak = frame_peak(batch.y)
        scaled = {name: getattr(batch, name) / peak for name in ("y", "h", "noise")}
        return cls(scenario, batch._replace(**scaled, variance=None))

    def receiver(self, learned: Learned) -> Learned:
        """`learned` for these frames, with the decoder in its loop if they and it have one."""
        options = {"code": self.scenario.code} if "code" in options_of(learned.name) else {}
        return learned.for_layout(self.scenario.ofdm, **options)

    def by_layer(self, learned: Learned, skip: int = 0) -> list[Detection]:
        """What `learned` makes of these frames after each layer, and the decoder after that.

        A loss on its LLRs alone would teach it to echo the decoder, which ruins the decoding.
        """
        layers = self.receiver(learned).by_layer(self.batch.y, self.batch.h, skip)
        if (code := self.scenario.code) is None:
            return layers
        return [x._replace(llr=x.llr + code.extrinsic(x.llr.detach(), check=False)) for x in layers]

    def to(self, device: torch.device, non_blocking: bool = False) -> "Group":
        """This group on `device`."""
        moved = [x if x is None else x.to(device, non_blocking=non_blocking) for x in self.batch]
        return Group(self.scenario, Batch._make(moved))


class Stream(lightning.LightningDataModule):
    """Data that are a function of the seed, the process's rank and the step, and of nothing else.

    So a resumed run goes on where it stopped, and no two processes or steps see the same frames.

    Args:
        family: what to draw from. The end of each recording in it is kept for validation.
        groups: draws in a step.
        validation_groups: draws in the validation set.

    Attributes:
        held_out: `family`, on the parts of its recordings that training never sees.
    """

    def __init__(self, family: Family, seed: int, groups: int, validation_groups: int) -> None:
        super().__init__()
        self.seed, self.groups = seed, groups
        self.family, self.held_out = (
            replace(family, noise=tuple(part_of(x, held_out=held_out) for x in family.noise))
            for held_out in (False, True)
        )
        self.validation = [
            Group.draw(self.held_out, "validate", seed, index, lasting=True)
            for index in range(validation_groups)
        ]

    def step(self, rank: int, step: int) -> list[Group]:
        """The training data of one process at one step."""
        key = ("train", self.seed, rank, step)
        return [Group.draw(self.family, *key, index) for index in range(self.groups)]

    def __iter__(self) -> Iterator[list[Group]]:
        trainer = self.trainer
        assert trainer is not None
        for step in count(trainer.global_step * trainer.accumulate_grad_batches):
            yield self.step(trainer.global_rank, step)

    def train_dataloader(self) -> "Stream":
        return self

    def val_dataloader(self) -> "_Once":
        """The whole validation set, as one batch."""
        return _Once(self.validation)


class _Once:
    """A loader of one batch. Lightning would read a list as a loader for each of its entries."""

    def __init__(self, groups: list[Group]) -> None:
        self.groups = groups

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[list[Group]]:
        yield self.groups
