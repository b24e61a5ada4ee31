"""The source of a round's step parameters. The classic rule leaves every one at its default."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from sblnet.core.names import check_keys
from sblnet.sbl.ep.passes import Passes, SampleStep
from sblnet.sbl.ep.spectrum import Fit, ToneSteps
from sblnet.sbl.ep.state import Memory, Moments, State, ToneSummary


class SymbolSteps(NamedTuple):
    """Offsets from the classic round, each broadcastable to [frames, symbols, 1].

    Attributes:
        damping: added to the logit of the damping.
        r_variance, u_variance, noise_variance: logs of factors on v_r, v_u and σ².
        ambiguity: the log of that of the `SamplePrior`.
        noise_step: added to the exponent with which σ² follows the samples without an impulse.
        threshold, tail_curvature: added to those of the `SamplePrior`.
        temperature, in_band_temperature: added to the two parts of the next round's log T.
        inflation: the log of a factor on the impulses' share of v_u.
    """

    damping: Tensor
    r_variance: Tensor
    u_variance: Tensor
    noise_variance: Tensor
    ambiguity: Tensor
    noise_step: Tensor
    threshold: Tensor
    tail_curvature: Tensor
    temperature: Tensor
    in_band_temperature: Tensor
    inflation: Tensor


class Rule:
    """The classic rule.

    Attributes:
        corrected: whether u is shrunk by λ. Version 1 weights were trained without that.
    """

    corrected = True

    def for_symbols(
        self, passes: Passes, state: State, tones: ToneSummary, r_variance: Tensor
    ) -> tuple[SymbolSteps, SampleStep | None, Memory | None]:
        """Steps for each symbol, once the tones have made a message of variance `r_variance`."""
        return SymbolSteps(*[state.rate.new_zeros(())] * len(SymbolSteps._fields)), None, None

    def for_tones(
        self, passes: Passes, state: State, moments: Moments, fitted: tuple[Fit, Fit]
    ) -> tuple[ToneSteps, Memory | None]:
        """Steps for each tone, at the end of a round."""
        return ToneSteps(*[state.rate.new_zeros(())] * len(ToneSteps._fields)), None


class AllToneRule(nn.Module):
    """The steps of a round of `sbl-ep`. Override either method or both, and `unfold` the class.

    Both give offsets, so zeros leave the classic round as it is.

    Attributes:
        shared: whether one instance serves every layer, unless `unfold` is told otherwise.
    """

    shared: ClassVar[bool] = False

    def forward(self, state: State, tones: ToneSummary) -> Mapping[str, Tensor]:
        """Any fields of `SymbolSteps` by name, each broadcastable to [frames, symbols, 1].

        `state` is what the last round left, and `tones` what this round has seen on the tones.
        """
        return {}

    def impulse_odds(self, level: Tensor) -> Tensor:
        """What to add to each sample's log odds of holding an impulse, broadcastable to `level`.

        `level` [frames, symbols, N] is log(1 + ρ), with ρ a sample's power over a quiet one's.
        """
        return level.new_zeros(())

    def _in_layer(self, layer: int, bits: int) -> Rule:
        """This rule as `step` takes it, for symbols drawn from 2^bits points."""
        return _Offsets(self)


class _Offsets(Rule):
    """Asks an `AllToneRule`, and checks its answers."""

    def __init__(self, rule: AllToneRule) -> None:
        self.rule = rule

    def for_symbols(
        self, passes: Passes, state: State, tones: ToneSummary, r_variance: Tensor
    ) -> tuple[SymbolSteps, SampleStep | None, Memory | None]:
        classic, *_ = super().for_symbols(passes, state, tones, r_variance)
        given = self.rule(state, tones)
        if not isinstance(given, Mapping):
            raise TypeError(
                f"{type(self.rule).__name__}.forward must return a mapping of offsets by name, "
                f"not {type(given).__name__}"
            )
        given = check_keys(f"{type(self.rule).__name__} offset", given, SymbolSteps._fields)
        offsets = {name: self._fitted(name, x, r_variance) for name, x in given.items()}
        return classic._replace(**offsets), self._for_samples, None

    def _for_samples(self, level: Tensor, kappa: Tensor) -> tuple[Tensor, ...]:
        odds = self._fitted("impulse_odds", self.rule.impulse_odds(level), level)
        return odds, level.new_zeros(()), level.new_zeros(())

    def _fitted(self, name: str, offset: Tensor, like: Tensor) -> Tensor:
        offset = torch.as_tensor(offset)
        sizes = zip(offset.shape[::-1], like.shape[::-1], strict=False)
        fits = offset.ndim <= like.ndim and all(own in (1, wanted) for own, wanted in sizes)
        if offset.is_complex() or not fits:
            raise ValueError(
                f"the {name} of {type(self.rule).__name__} must be real and broadcast to "
                f"{list(like.shape)}, but is {offset.dtype} of shape {list(offset.shape)}"
            )
        return offset.to(like).expand_as(like)
