"""The passes of expectation propagation for an OFDM layout, in torch or compiled."""

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.residual import without_pilots
from sblnet.sbl.ep.passes import (
    LEAST_SAMPLE_CURVATURE,
    LEAST_TONE_CURVATURE,
    SAMPLE_FEATURES,
    SAMPLE_OUTPUTS,
    Passes,
    SampleNet,
    SamplePrior,
)
from sblnet.sbl.ep.state import SampleSummary, State, Survey, ToneSummary


class OfdmPasses(Passes):
    """The torch passes over tones `y` [frames, symbols, N] with channel `h`; priors are LLRs."""

    def __init__(self, ofdm: Ofdm, y: Tensor, h: Tensor) -> None:
        unknown = ofdm.place(y.real.new_ones(len(ofdm.data_tones)), ofdm.data_tones)
        super().__init__(without_pilots(ofdm, y, h), power(h) * unknown, unknown, ofdm.real)
        self.ofdm, self.gain = ofdm, ofdm.data(h) * ofdm.phase_origin(y)

    def decide(
        self, tones: Tensor, variance: Tensor, prior: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        ofdm, gain, bins = self.ofdm, self.gain, self.ofdm.data_tones
        weight, energy = ofdm.data(variance).reciprocal(), power(gain)
        prior = None if prior is None else prior.unflatten(-1, (len(bins), -1))
        matched = ofdm.data(tones) * gain.conj() * weight
        mean, spread = ofdm.constellation.posterior(matched, energy * weight, prior)
        return ofdm.place(gain * mean, bins), ofdm.place(energy * spread, bins)


class CompiledPasses(OfdmPasses):
    """The same on the CPU kernels. They reuse their messages, so only the last state is whole."""

    @staticmethod
    def supports(ofdm: Ofdm) -> bool:
        """Whether there are kernels for this layout."""
        from sblnet.kernels import fft

        return fft.supports(ofdm.fft_size)

    def __init__(self, ofdm: Ofdm, y: Tensor, h: Tensor) -> None:
        from sblnet.kernels import ep, fft, threads

        super().__init__(ofdm, y, h)
        self.kernels, self.run = ep, threads.run
        self.parts = -(-y.shape[1] // ep.SEGMENT)
        self.y, self.fresh, self.u = self.y.contiguous(), y.new_empty(y.shape), y.new_empty(y.shape)
        self.layout = ofdm.real, fft.twiddles(ofdm.fft_size, y.dtype), fft.scrambled(ofdm.fft_size)
        data, constellation = len(ofdm.data_tones), ofdm.constellation
        self.places = ofdm.place(torch.arange(1, data + 1), ofdm.data_tones) - 1
        if ofdm.real:
            self.places[ofdm.fft_size - torch.tensor(ofdm.data_tones)] += data
        levels = y.real.new_tensor(constellation.levels or ())
        self.symbols = _arrays(self.gain, y.new_tensor(constellation.points), levels)

    def tones(self, state: State) -> tuple[Tensor, ToneSummary, Survey]:
        (frames, symbols, size), like = self.y.shape, state.u_variance
        summary = like.new_empty(frames, symbols, len(ToneSummary._fields))
        sums = like.new_empty(frames, self.parts, len(Survey._fields) + 1, size)
        shape, background = state.spectrum
        self.run(
            self.kernels.tone_pass,
            frames * self.parts,
            _arrays(self.y, state.u, state.r, self.fresh),
            _arrays(shape[:, 0], (background + self.floor)[:, 0]),
            _arrays(*self.layout, self.inland, self.places),
            _arrays(*self.symbols, like[..., :0] if state.prior is None else state.prior),
            _columns(state.u_variance, *state.caution),
            LEAST_TONE_CURVATURE,
            summary,
            sums,
        )
        *means, real, imaginary = (sums.sum(1) / symbols).split(1, 1)
        survey = Survey._make([*means, torch.complex(real, imaginary)])
        return self.fresh, ToneSummary(*summary.split(1, -1)), survey

    def samples(
        self, fresh: Tensor, last: Tensor, prior: SamplePrior, net: SampleNet | None
    ) -> tuple[Tensor, Tensor, SampleSummary]:
        like = prior.variance
        summary = like.new_empty(*like.shape[:2], len(SampleSummary._fields))
        none = like.new_empty(0, SAMPLE_FEATURES), like[..., :0], like.new_empty(SAMPLE_OUTPUTS, 0)
        self.run(
            self.kernels.sample_pass,
            len(like) * self.parts,
            _arrays(fresh, last, self.u),
            self.layout,
            _columns(*prior),
            _arrays(*(net or none)),
            LEAST_SAMPLE_CURVATURE,
            summary,
        )
        return last, self.u, SampleSummary(*summary.split(1, -1))


def _arrays(*values: object) -> tuple[object, ...]:
    """A tuple for a kernel: each tensor as a contiguous array."""
    return tuple(x.contiguous().numpy(force=True) if isinstance(x, Tensor) else x for x in values)


def _columns(*values: Tensor) -> Tensor:
    return torch.cat(torch.broadcast_tensors(*values), -1)
