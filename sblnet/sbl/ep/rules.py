"""The source of a round's step parameters. The classic rule leaves every one at its default."""

from typing import NamedTuple

from torch import Tensor

from sblnet.sbl.ep.passes import Passes, SampleNet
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
    """The classic rule."""

    def for_symbols(
        self, passes: Passes, state: State, tones: ToneSummary, r_variance: Tensor
    ) -> tuple[SymbolSteps, SampleNet | None, Memory | None]:
        """Steps for each symbol, once the tones have made a message of variance `r_variance`."""
        return SymbolSteps(*[state.rate.new_zeros(())] * len(SymbolSteps._fields)), None, None

    def for_tones(
        self, passes: Passes, state: State, moments: Moments, fitted: tuple[Fit, Fit]
    ) -> tuple[ToneSteps, Memory | None]:
        """Steps for each tone, at the end of a round."""
        return ToneSteps(*[state.rate.new_zeros(())] * len(ToneSteps._fields)), None
