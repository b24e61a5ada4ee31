"""The receiver that assumes least: neither the modulation, nor the channel, nor white noise."""

import math
from collections.abc import Sequence

from torch import Tensor

from sblnet.core.options import check_count
from sblnet.core.tensors import full_precision, power, to_samples
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import window_turn
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.residual import above_rounding, scatter
from sblnet.sbl.background import POOLED
from sblnet.sbl.robust.bursts import burst_variance
from sblnet.sbl.robust.removal import remove

NEGLIGIBLE = 0.1  # A pulse with under this share of the quietest noise's power is left as it is.
# The log odds that a prediction is right, before it is checked.
SYMBOL_TRUST, TONE_TRUST = 1.0, 4.0


class SblRobust(Receiver):
    """Removes what the evidence calls a pulse, whatever its shape, and leaves all else alone.

    It learns the pulses' shapes and every tone's background from the frame. Only the LLRs use the
    modulation and the channel. docs/denoising.md gives the mathematics.

    Args:
        ofdm: the layout of the tones.
        iterations: rounds between the tones and the time samples.
    """

    def __init__(self, ofdm: Ofdm, *, iterations: int = 20, backend: Backend = "auto") -> None:
        super().__init__(ofdm, backend=backend)
        self.iterations = check_count("iterations", iterations, 1)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        ofdm, symbols = self.ofdm, y.shape[1]
        data, pilots = (
            occupied_tones(ofdm, y, tones) for tones in (ofdm.data_tones, ofdm.pilot_tones)
        )
        # Less its mean, a pilot is as good as a null tone, if the frame is long enough to give one.
        if ofdm.pilot_tones and symbols > POOLED:
            seen, occupied = y - y.mean(1, keepdim=True) * pilots, data
        else:
            seen, occupied = y, data | pilots
        turn = window_turn(ofdm, y)
        with full_precision(y):
            noise = remove(
                seen * turn,
                occupied,
                real=ofdm.real,
                iterations=self.iterations,
                backend=self.backend,
            )
            mean, prediction = noise.mean * turn.conj(), noise.prediction * turn.conj()
            quiet, burst = burst_variance(seen - mean, occupied, ofdm.real)

        # Under the signal, a background shows only where it is beyond the sampling error.
        signal = power(h).mean(1, keepdim=True)
        excess = quiet.minimum(noise.background) - signal * (1 + 2 / math.sqrt(symbols))
        least = noise.background.amin(-1, keepdim=True)
        variance = excess.maximum(least) + burst + noise.uncertainty
        impulses = to_samples(mean)
        impulses = impulses * (
            power(impulses) > NEGLIGIBLE * (least + noise.uncertainty.amin(-1, True))
        )
        return Detection(ofdm.demap(y - self._checked(prediction, y, h), h, variance), impulses)

    def _checked(self, prediction: Tensor, y: Tensor, h: Tensor) -> Tensor:
        """The `prediction`, but for symbols and tones that it takes away from the constellation.

        Where the noise is far below the signal, that shows harm which the tones' power cannot.
        """
        ofdm = self.ofdm
        if ofdm.differential:  # Its points have no known phase.
            return prediction
        before, after = (above_rounding(scatter(ofdm, x, h), y) for x in (y, y - prediction))
        by_tone = _trust(before, after, 1, TONE_TRUST)
        after = before + by_tone * (after - before)
        return prediction * ofdm.place(
            by_tone * _trust(before, after, 2, SYMBOL_TRUST), ofdm.data_tones
        )

    def working_values(self) -> int:
        return 400 * self.ofdm.fft_size


def _trust(before: Tensor, after: Tensor, axis: int, odds: float) -> Tensor:
    """The chance that the squared errors along `axis` are truly smaller `after` than `before`."""
    ratio = before.sum(axis, keepdim=True) / after.sum(axis, keepdim=True)
    return (odds + before.shape[axis] * ratio.log()).sigmoid()


def occupied_tones(ofdm: Ofdm, like: Tensor, tones: Sequence[int] | None = None) -> Tensor:
    """The mask [N] of `tones`, by default the used ones, with a real signal's mirror images."""
    tones = ofdm.used_tones if tones is None else tones
    return ofdm.place(like.real.new_ones(len(tones)), tones) > 0
