"""The passes of expectation propagation for an OFDM layout."""

from torch import Tensor

from sblnet.core.tensors import power
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.residual import without_pilots
from sblnet.sbl.ep.passes import Passes


class OfdmPasses(Passes):
    """The torch passes over tones `y` [frames, symbols, N] with channel `h`; priors are LLRs."""

    def __init__(self, ofdm: Ofdm, y: Tensor, h: Tensor) -> None:
        is_data = ofdm.place(y.real.new_ones(len(ofdm.data_tones)), ofdm.data_tones)
        super().__init__(without_pilots(ofdm, y, h), power(h) * is_data, is_data, ofdm.real)
        self.ofdm, self.gain = ofdm, ofdm.data(h) * ofdm.phase_origin(y)

    def posterior(
        self, tones: Tensor, variance: Tensor, prior: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        ofdm, gain, bins = self.ofdm, self.gain, self.ofdm.data_tones
        weight, energy = ofdm.data(variance).reciprocal(), power(gain)
        prior = None if prior is None else prior.unflatten(-1, (len(bins), -1))
        matched = ofdm.data(tones) * gain.conj() * weight
        mean, spread = ofdm.constellation.posterior(matched, energy * weight, prior)
        return ofdm.place(gain * mean, bins), ofdm.place(energy * spread, bins)
