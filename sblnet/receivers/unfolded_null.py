"""`sbl-null` unfolded into a few layers with learned M-steps."""

from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import torch
from torch import Tensor, nn

from sblnet.kernels.backend import Backend, use_kernel
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection
from sblnet.receivers.learned import Unfolding
from sblnet.receivers.null_tones import Estimate, NullTones
from sblnet.sbl.em import Posterior, Problem, Rule, step
from sblnet.sbl.learned_rule import STEP_PARAMETERS, LearnedRule, NullToneRule, stacked
from sblnet.sbl.loop import iterate
from sblnet.sbl.tones import KnownTones


class UnfoldedEm(Unfolding):
    """EM on the null and pilot tones, with a `NullToneRule` as each layer's M-step.

    The arguments are those of `Unfolding`, and `scatter` as for `sbl-null`.
    """

    classic = "sbl-null"
    default_layers = 6

    def __init__(
        self, ofdm: Ofdm, rule: type[NullToneRule], *, scatter: bool = False, **options: Any
    ) -> None:
        super().__init__(ofdm, rule, **options)
        self.scatter, self.null = scatter, NullTones(ofdm, self.backend, scatter)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        return self.null.detection(y, h, *self.null.solve(self._last, y, h))

    def by_layer(self, y: Tensor, h: Tensor, skip: int = 0) -> list[Detection]:
        flat = self.null.solve(self._every, y, h)[2 * skip :]
        return [self.null.detection(y, h, *flat[at : at + 2]) for at in range(0, len(flat), 2)]

    def _last(self, problem: KnownTones) -> Estimate:
        posterior = iterate(partial(_checked_step, problem), problem.start(), self.rules())
        return self.null.estimate(posterior)

    def _every(self, problem: KnownTones) -> tuple[Tensor, ...]:
        posteriors: list[Posterior] = []
        advance = partial(_checked_step, problem)
        iterate(advance, problem.start(), self.rules(), watch=posteriors.append)
        return tuple([x for posterior in posteriors for x in self.null.estimate(posterior)])

    def _stand_in(self) -> dict[str, Any]:
        return {**super()._stand_in(), "scatter": self.scatter}


class UnfoldedNull(UnfoldedEm):
    """`LearnedRule` unfolded, with shipped weights.

    Untrained, it equals `sbl-null` with as many iterations as it has layers. The
    arguments are those of `Learned`, and `scatter` as for `sbl-null`.
    """

    name = "unfolded-null"
    default_architecture = MappingProxyType({"layers": 6, "hidden": 16})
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
        sizes = {"layers": layers, "hidden": hidden}
        super().__init__(
            ofdm, LearnedRule, weights=weights, scatter=scatter, backend=backend, **sizes
        )

    def step_parameters(self) -> dict[str, Tensor]:
        steps = torch.stack([rule.get_parameter("steps") for rule in self.network], 1)
        return dict(zip(STEP_PARAMETERS, steps, strict=True))

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        rules: Any = self.rules()
        # The kernel knows no other rule than this one.
        if not use_kernel(self.backend, y) or any(type(rule) is not LearnedRule for rule in rules):
            return super().detect(y, h)
        weights = stacked(rules)
        posteriors = (problem.unfold(rules, weights) for problem in self.null.problems(y, h))
        return self.null.detection_of(y, h, posteriors)


def _checked_step(problem: Problem, posterior: Posterior, rule: Rule) -> Posterior:
    """`step`, for a rule that may give the wrong shapes, or single precision."""

    def checked(problem: Problem, posterior: Posterior) -> tuple[Tensor, Tensor]:
        new = rule(problem, posterior)
        parts = new if isinstance(new, tuple | list) else [new]
        given = [list(x.shape) if isinstance(x, Tensor) else type(x).__name__ for x in parts]
        wanted = [list(posterior.gamma.shape), list(posterior.noise.shape)]
        if given != wanted or any(x.is_complex() for x in new):
            raise ValueError(
                f"{type(rule).__name__} must return a real gamma [rows, N] and noise [rows, 1], "
                f"here of shapes {wanted}, but gave {given}"
            )
        return new[0].to(posterior.gamma.dtype), new[1].to(posterior.noise.dtype)

    return step(problem, posterior, checked)
