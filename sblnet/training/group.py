"""One draw of training frames, and how a model is run on it."""

from collections.abc import Callable

import torch
from torch import Tensor

from sblnet.core.seeds import generator, plain_generator
from sblnet.core.tensors import frame_peak
from sblnet.evaluation.scenario import Batch, Scenario, map_tensors
from sblnet.link.code import Code
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.construction import keywords
from sblnet.receivers.ep import UnfoldedEp
from sblnet.receivers.learned import Learned
from sblnet.training.family import Family


class Group:
    """Frames that share a link. It is no dataclass or tuple, which Lightning would take apart.

    Attributes:
        seed: for whatever a model draws at random while it works on them.
    """

    def __init__(self, scenario: Scenario, batch: Batch, seed: int = 0) -> None:
        self.scenario, self.batch, self.seed = scenario, batch, seed

    @classmethod
    def draw(
        cls, family: Family, *key: int | str, stable: bool = False, code: Code | None = None
    ) -> "Group":
        """The draw that `key` alone decides, with each frame's peak at 1, as `detect` expects.

        A `stable` draw is seeded as in every release, so a resumed run's losses still compare.
        """
        source = (plain_generator if stable else generator)(*key)
        scenario, batch = family.draw(source, code, stable)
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
        return Group(self.scenario, map_tensors(change, self.batch), self.seed)


def _doubled(x: Tensor) -> Tensor:
    return x.to(torch.complex128) if x.is_complex() else x.double() if x.is_floating_point() else x
