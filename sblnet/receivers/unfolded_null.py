"""`sbl-null` unfolded into a few layers with learned M-steps."""

from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection
from sblnet.receivers.learned import Learned
from sblnet.receivers.null_tones import Estimate, NullTones
from sblnet.sbl.em import Belief, step
from sblnet.sbl.learned_rule import STEP_PARAMETERS, LearnedRule
from sblnet.sbl.loop import iterate
from sblnet.sbl.tones import KnownTones


class UnfoldedNull(Learned):
    """EM on the null and pilot tones, with a learned correction to each layer's M-step.

    Untrained, it equals `sbl-null` with as many iterations as it has layers. The
    arguments are those of `Learned`, and `scatter` as for `sbl-null`.
    """

    name = "unfolded-null"
    classic = "sbl-null"
    default_architecture: ClassVar[dict[str, int]] = {"layers": 6, "hidden": 16}
    network: nn.ModuleList

    def __init__(
        self,
        ofdm: Ofdm,
        *,
        weights: str | Path | None = "shipped",
        layers: int | None = None,
        hidden: int | None = None,
        scatter: bool = False,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(ofdm, weights=weights, layers=layers, hidden=hidden, backend=backend)
        self.null = NullTones(ofdm, backend, scatter)

    def build(self, *args: Any, **architecture: int) -> nn.Module:
        layers, hidden = architecture["layers"], architecture["hidden"]
        return nn.ModuleList([LearnedRule(hidden) for _ in range(layers)])

    def step_parameters(self) -> dict[str, Tensor]:
        steps = torch.stack([rule.get_parameter("steps") for rule in self.network], 1)
        return dict(zip(STEP_PARAMETERS, steps, strict=True))

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        return self.null.detection(y, h, *self.null.solve(self._last, y, h))

    def by_layer(self, y: Tensor, h: Tensor, skip: int = 0) -> list[Detection]:
        flat = self.null.solve(self._every, y, h)[2 * skip :]
        return [self.null.detection(y, h, *flat[at : at + 2]) for at in range(0, len(flat), 2)]

    def _last(self, problem: KnownTones) -> Estimate:
        return self.null.estimate(iterate(partial(step, problem), problem.start(), self.network))

    def _every(self, problem: KnownTones) -> tuple[Tensor, ...]:
        beliefs: list[Belief] = []
        iterate(partial(step, problem), problem.start(), self.network, watch=beliefs.append)
        return tuple([x for belief in beliefs for x in self.null.estimate(belief)])
