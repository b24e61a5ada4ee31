"""The hypothesis that asks nothing of a pulse's shape: where it is loud, the signal is given up."""

from torch import Tensor

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.sbl.background import around
from sblnet.sbl.robust.evidence import Hypothesis

REACH = 2  # Samples to either side whose power counts with a sample's own.
KNEE = 5.5  # The power, over that of a symbol without its pulses, at which half is removed.


def blanked(y: Tensor, other: Hypothesis, real: bool) -> Hypothesis:
    """Soft blanking of tones `y` [frames, symbols, N], at the level that `other` left."""
    samples = to_samples(y).real if real else to_samples(y)
    energy, reach = power(samples), min(REACH, (y.shape[-1] - 1) // 2)
    level = KNEE * (other.background + other.uncertainty).mean(-1, keepdim=True)
    ratio = around(energy, reach) / level
    kept = (1 + ratio.square().square()).reciprocal()
    # The mean slope of what is kept in the sample itself: by Stein's lemma, the signal's share.
    own = energy / (level * (2 * reach + 1) * (ratio + 1e-6))
    slopes = kept * (1 - (8 if real else 4) * (1 - kept) * own)
    slope = slopes.mean(-1, keepdim=True).clamp(min=0.1)
    mean = to_tones(samples * (1 - kept))
    uncertainty = other.background.mean(-1, keepdim=True) * (1 / slope - 1) + other.uncertainty
    return other._replace(
        mean=mean, prediction=y - (y - mean) / slope, uncertainty=uncertainty, leverage=0 * slope
    )
