"""What expectation propagation carries from round to round."""

from typing import NamedTuple

from torch import Tensor


class Spectrum(NamedTuple):
    """The noise along frequency, [frames, 1, N] each.

    Attributes:
        shape: the complex response through which the samples' noise reaches each tone.
        background: the variance of the noise that belongs to a tone alone, such as a carrier.
    """

    shape: Tensor
    background: Tensor


class Caution(NamedTuple):
    """The log of the factor on the variance at which symbols are decided, [frames, symbols, 1].

    Attributes:
        everywhere: on every tone.
        inland: in proportion to the share of data tones around a tone. Known tones pin the noise
            down beside them, so one variance for a whole symbol flatters the middle of the band.
    """

    everywhere: Tensor
    inland: Tensor


class ToneSummary(NamedTuple):
    """Means over the tones of each symbol, [frames, symbols, 1].

    Attributes:
        precision: what the tones would say of e if every symbol were known.
        curvature: what they do say; the rest is lost to doubt about the symbols.
        energy: of the score. It equals `curvature` when the variances are right.
        change: the squared distance of the new message from the last.
    """

    precision: Tensor
    curvature: Tensor
    energy: Tensor
    change: Tensor


class Survey(NamedTuple):
    """Means over the symbols at each tone, [frames, 1, N], with c a tone's predicted variance.

    Attributes:
        weight: 1/c.
        seen: the noise power that is left, over c.
        expected: the part of c that the samples' noise accounts for, over c.
        doubt: the symbol's posterior variance, over c.
        steadiness: 1/(1 + seen). It is larger for bursts than for a carrier of the same power.
        removed: the power of the noise estimate, over c.
        overlap: complex; what is left times the conjugate of the noise estimate, over c.
    """

    weight: Tensor
    seen: Tensor
    expected: Tensor
    doubt: Tensor
    steadiness: Tensor
    removed: Tensor
    overlap: Tensor


class SampleSummary(NamedTuple):
    """Means over the samples of each symbol, [frames, symbols, 1].

    Below, p is the probability of an impulse, and ratio a sample's power over a quiet one's.

    Attributes:
        curvature: what the prior says of e, relative to what it would say with no impulses.
        rate: p.
        quiet: (1 − p)·ratio.
        strength: p·log(1 + ratio).
        pairs: p times the p of the sample before.
    """

    curvature: Tensor
    rate: Tensor
    quiet: Tensor
    strength: Tensor
    pairs: Tensor


class Memory(NamedTuple):
    """What a learned rule keeps: [frames, symbols, width] and [frames, 1, width]."""

    symbol: Tensor
    frame: Tensor


class State(NamedTuple):
    """The two messages and the noise model. Unless stated, shapes are [frames, symbols, 1].

    Attributes:
        u: what the samples say of F·e, [frames, symbols, N].
        u_variance: its variance.
        r: what the tones say of e, shaped like `u`.
        r_variance: its variance.
        noise_variance: σ², the variance of a sample without an impulse.
        rate: the share of samples with an impulse, [frames, 1, 1].
        rounds: how many have been made.
        samples: from the last pass over the samples; None before the first.
        prior: what a decoder knows of the symbols, in the form that the passes take.
    """

    u: Tensor
    u_variance: Tensor
    r: Tensor
    r_variance: Tensor
    noise_variance: Tensor
    rate: Tensor
    spectrum: Spectrum
    caution: Caution
    rounds: int = 0
    samples: SampleSummary | None = None
    memory: Memory | None = None
    prior: Tensor | None = None
