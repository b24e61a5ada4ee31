"""Rounds of expectation propagation on the CPU kernel. Importing this loads numba."""

from typing import Any

import torch
from torch import Tensor

from sblnet.kernels import fft
from sblnet.kernels.ep import layout as at
from sblnet.kernels.ep.rounds import rounds as kernel
from sblnet.kernels.simd.threads import run
from sblnet.receivers.ep.ofdm_adapter import OfdmPasses
from sblnet.sbl.ep import constants, spectrum
from sblnet.sbl.ep.features import layout_features
from sblnet.sbl.ep.network import Block, Network
from sblnet.sbl.ep.rules import SymbolSteps
from sblnet.sbl.ep.state import Memory, SampleSummary, Spectrum, State, Temperature

_CLASSIC = (
    constants.DAMPING_LOGIT,
    constants.THRESHOLD,
    constants.THRESHOLD_SLOPE,
    constants.IN_BAND_TEMPERATURE,
    constants.LEAST_TONE_CURVATURE,
    constants.LEAST_SAMPLE_CURVATURE,
    constants.INFLATION,
)


class Compiled:
    """The twin of `step` for one batch. It works in place, so only the last state is whole.

    Args:
        frames: the batch, whose FFT size is a power of two.
        network: the learned rule, or None for the classic one.
    """

    def __init__(self, frames: OfdmPasses, network: Network | None) -> None:
        self.frames, self.network, ofdm, y = frames, network, frames.ofdm, frames.y
        size, data, constellation = ofdm.fft_size, len(ofdm.data_tones), ofdm.constellation
        places = ofdm.place(torch.arange(1, data + 1), ofdm.data_tones) - 1
        if ofdm.real:
            places[size - torch.tensor(ofdm.data_tones)] += data
        order = fft.scrambled(size)
        self.layout = self._arrays(ofdm.real, fft.twiddles(size, y.dtype), order, places)
        self.points = (
            y.new_tensor(constellation.points),
            y.real.new_tensor(constellation.levels or ()),
        )
        near, far = (spectrum.taper(y.real, width) for width in (constants.NARROW, constants.WIDE))
        tapers = torch.stack([near] * 5 + [far] * 2)[:, order]
        self.smoothing = self._arrays(tapers, spectrum.span(size))

    def __call__(self, state: State, rounds: int) -> State:
        """The state after so many more rounds."""
        frames, blank = self.frames, torch.zeros_like(state.u_variance)
        y, (response, background) = frames.y, state.spectrum
        wide = blank.expand(-1, -1, at.MEMORY)
        own, shared = state.memory or Memory(wide, wide[:, :1])
        signal = frames.signal_power.mean(-1, keepdim=True) + frames.floor
        variances = state.u_variance, state.r_variance, state.noise_variance
        summary = state.samples or [blank] * len(SampleSummary._fields)
        by_symbol = torch.cat([signal + blank, *variances, *state.temperature, *summary, own], -1)
        by_frame = torch.cat([frames.floor, state.rate, shared], -1)
        rows = response.real, response.imag, background, frames.signal_power.mean(1, keepdim=True)
        rows = torch.broadcast_tensors(*rows, frames.is_data, frames.data_density)
        by_tone = blank.new_zeros(len(y), at.TONE_ROWS, y.shape[2])
        by_tone[:, : at.MOMENTS] = torch.cat(rows, 1)
        prior = blank[..., :0] if state.prior is None else state.prior
        run(
            kernel,
            len(y),
            (state.rounds, state.rounds + rounds),
            self._arrays(y, state.u, state.r, by_symbol, by_frame[:, 0], by_tone),
            self.layout,
            self._arrays(frames.gain, prior, *self.points),
            self.smoothing,
            self._rule(state, rounds),
            _CLASSIC,
        )
        columns, rows = by_symbol.split(1, -1), by_tone.split(1, 1)
        response = torch.complex(rows[at.RESPONSE_REAL], rows[at.RESPONSE_IMAG])
        return state._replace(
            u_variance=columns[at.U_VARIANCE],
            r_variance=columns[at.R_VARIANCE],
            noise_variance=columns[at.NOISE],
            rate=by_frame[..., at.FRAME_RATE, None],
            spectrum=Spectrum(response, rows[at.BACKGROUND]),
            temperature=Temperature(columns[at.TEMPERATURE], columns[at.IN_BAND_TEMPERATURE]),
            rounds=state.rounds + rounds,
            samples=SampleSummary(*columns[at.CURVATURE : at.SYMBOL_MEMORY]),
            memory=Memory(by_symbol[..., at.SYMBOL_MEMORY :], by_frame[..., at.FRAME_MEMORY :]),
        )

    def _rule(self, state: State, rounds: int) -> tuple[Any, ...]:
        network, bits = self.network, self.frames.ofdm.constellation.bits
        matrix, vector = torch.zeros(0, 0), torch.zeros(0)
        steps = [torch.zeros(state.rounds + rounds, len(SymbolSteps._fields))] * 2
        blocks = [(matrix, matrix, matrix, matrix, vector, matrix, matrix)] * 2
        sample_net = matrix, vector, matrix
        if network is not None:
            steps = [network.symbol_steps, network.tone_steps]
        if network is not None and network.hidden:
            blocks = [_weights(network.symbols), _weights(network.tones)]
            sample_net = network.sample_inner, network.sample_bias, network.sample_outer
        described = tuple(map(float, layout_features(self.frames, state, bits)))
        groups = [self._arrays(*group) for group in (*blocks, sample_net)]
        return *self._arrays(*steps), *groups, described, network.frozen if network else 0

    def _arrays(self, *values: Any) -> tuple[Any, ...]:
        """A tuple for the kernel, with tensors as contiguous arrays at the batch's precision."""
        dtype = self.frames.y.real.dtype
        cast = [
            x.to(dtype) if isinstance(x, Tensor) and x.is_floating_point() else x for x in values
        ]
        return tuple(x.contiguous().numpy(force=True) if isinstance(x, Tensor) else x for x in cast)


def _weights(block: Block) -> Any:
    first = block.first.weight, block.recall.weight, block.layer_bias
    return *first, block.second.weight, block.second.bias, block.last, block.remember.weight
