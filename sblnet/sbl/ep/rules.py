"""The source of a round's step parameters. The classic rule leaves every one at its default."""

from typing import NamedTuple

from torch import Tensor

from sblnet.sbl.ep.passes import Passes, SampleNet
from sblnet.sbl.ep.spectrum import Fit, ToneSteps
from sblnet.sbl.ep.state import Memory, State, Survey, ToneSummary


class SymbolSteps(NamedTuple):
    """Offsets from the classic round, each broadcastable to [frames, symbols, 1].

    Attributes:
        damping: added to the logit of the damping.
        r_variance, u_variance, noise_variance, sharpness: logs of factors on these.
        noise_step: added to the exponent with which σ² follows the quiet samples.
        threshold, heaviness: added to those of the `SamplePrior`.
        caution, inland: added to the next round's `Caution`.
        wariness: the log of a factor on the impulses' share of u_variance.
    """

    damping: Tensor
    r_variance: Tensor
    u_variance: Tensor
    noise_variance: Tensor
    sharpness: Tensor
    noise_step: Tensor
    threshold: Tensor
    heaviness: Tensor
    caution: Tensor
    inland: Tensor
    wariness: Tensor


class Rule:
    """The classic rule."""

    def for_symbols(
        self, passes: Passes, state: State, tones: ToneSummary, r_variance: Tensor
    ) -> tuple[SymbolSteps, SampleNet | None, Memory | None]:
        """Steps for each symbol, once the tones have made a message of variance `r_variance`."""
        return SymbolSteps(*[state.rate.new_zeros(())] * len(SymbolSteps._fields)), None, None

    def for_tones(
        self, passes: Passes, state: State, survey: Survey, fitted: tuple[Fit, Fit]
    ) -> tuple[ToneSteps, Memory | None]:
        """Steps for each tone, at the end of a round."""
        return ToneSteps(*[state.rate.new_zeros(())] * len(ToneSteps._fields)), None
