"""The endless stream of simulated frames."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from itertools import count, islice
from typing import Any

import lightning
import torch
from torch import Tensor

from sblnet.core.limits import check_samples
from sblnet.core.names import check_keys
from sblnet.core.options import check_count
from sblnet.core.seeds import generator, plain_generator
from sblnet.core.tensors import frame_peak
from sblnet.evaluation.scenario import Batch, Scenario
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.construction import keywords
from sblnet.receivers.ep import UnfoldedEp
from sblnet.receivers.learned import Learned
from sblnet.training.family import Family
from sblnet.training.held_out import part_of

KEPT_SAMPLES = 2**26
"""The most time samples in the validation set, and in each validation link."""


class Group:
    """Frames that share a link. It is no dataclass or tuple, which Lightning would take apart.

    Attributes:
        seed: for whatever a model draws at random while it works on them.
    """

    def __init__(self, scenario: Scenario, batch: Batch, seed: int = 0) -> None:
        self.scenario, self.batch, self.seed = scenario, batch, seed

    @classmethod
    def draw(
        cls, family: Family, *key: int | str, lasting: bool = False, code: Code | None = None
    ) -> "Group":
        """The draw that `key` alone decides, with each frame's peak at 1, as `detect` expects.

        A `lasting` draw is seeded as in every release, so a resumed run's losses still compare.
        """
        source = (plain_generator if lasting else generator)(*key)
        scenario, batch = family.draw(source, code, lasting)
        peak = frame_peak(batch.y)
        scaled = {name: getattr(batch, name) / peak for name in ("y", "h", "noise")}
        variance = None if batch.variance is None else batch.variance / peak.square()
        seed = int(torch.randint(2**32, (), generator=source))
        return cls(scenario, batch._replace(**scaled, variance=variance), seed)

    def receiver(self, model: Receiver) -> Receiver:
        """`model` for these frames, with the decoder in its loop if they and it have one."""
        if not isinstance(model, Learned):
            return model
        options = {"code": self.scenario.code} if "code" in keywords(type(model)) else {}
        return model.for_layout(self.scenario.ofdm, **options)

    def by_layer(self, model: Receiver, skip: int = 0) -> list[Detection]:
        """What `model` makes of these frames after each layer, and the decoder after that.

        A model that is not unfolded counts as one layer. A loss on its LLRs alone would teach it to
        echo a decoder in its loop, which ruins the decoding.
        """
        fitted, batch = self.receiver(model), self.batch
        if isinstance(fitted, UnfoldedEp) and fitted.code is not None:
            return fitted.decoded_by_layer(batch.y, batch.h, skip)
        if isinstance(fitted, Learned):
            layers = fitted.by_layer(batch.y, batch.h, skip)
        else:
            layers = [self.scenario.detect(fitted, batch, check=False)]
        if (code := self.scenario.code) is None:
            return layers
        return [x._replace(llr=x.llr + code.extrinsic(x.llr.detach(), check=False)) for x in layers]

    def for_parameters(self, model: Receiver) -> "Group":
        """This group on the device of `model`, and in double precision if all of that is."""
        parameters = list(model.parameters())
        if not parameters:
            return self
        group = self.to(parameters[0].device)
        # Module.double() leaves complex parameters as they are.
        deciding = [x for x in parameters if x.is_floating_point()] or parameters
        is_double = all(x.dtype.to_real() == torch.float64 for x in deciding)
        return group._changed(_doubled) if is_double else group

    def to(self, device: torch.device, non_blocking: bool = False) -> "Group":
        """This group on `device`. Only one that is there already keeps what `genie` is told."""
        if self.batch.y.device == device:
            return self
        return self._changed(lambda x: x.to(device, non_blocking=non_blocking))

    def _changed(self, change: Callable[[Tensor], Tensor]) -> "Group":
        tensors = [x if x is None else change(x) for x in self.batch]
        return Group(self.scenario, Batch._make(tensors), self.seed)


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
        check_samples("a step", groups * family.most_samples())
        check_samples("the validation set", validation_groups * family.most_samples(), KEPT_SAMPLES)
        self.seed, self.groups, self.code = seed, groups, code
        self.family, self.held_out = (
            replace(family, noise=tuple(part_of(x, held_out=held_out) for x in family.noise))
            for held_out in (False, True)
        )
        self.validation = [
            Group.draw(self.held_out, "validate", seed, index, lasting=True, code=code)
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
            check_count("seed", seed, 0, 2**53),
            check_count("groups", groups, 1, 1000),
            check_count("validation_groups", validation_groups, 1, 10_000),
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


def _doubled(x: Tensor) -> Tensor:
    return x.to(torch.complex128) if x.is_complex() else x.double() if x.is_floating_point() else x
