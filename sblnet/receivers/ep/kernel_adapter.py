"""Expectation propagation on the CPU kernels. Importing this loads numba."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sblnet.kernels import fft
from sblnet.kernels.ep import layout as at
from sblnet.kernels.ep import readout, rounds, start
from sblnet.kernels.simd.threads import run
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.ep.ofdm_adapter import data_share, of_frames
from sblnet.receivers.residual import without_pilots
from sblnet.sbl.ep import constants, spectrum
from sblnet.sbl.ep.features import layout_features
from sblnet.sbl.ep.network import Block, Network
from sblnet.sbl.ep.rules import SymbolSteps
from sblnet.sbl.ep.state import Memory, SampleSummary, Spectrum, State, Temperature

_TUNED = at.Constants(*[getattr(constants, name.upper()) for name in at.Constants._fields])
_GRAIN = 2**16  # Tones in the least work that is worth another thread, outside the rounds.


class CompiledRounds:
    """The twin of `TorchRounds`, for an FFT size that is a power of two.

    The state stays in the kernels' arrays, which every round overwrites.

    Args:
        source: the learned rule, or the number of classic rounds.
        dtype: that of the tones.
    """

    def __init__(self, ofdm: Ofdm, source: Network | int, dtype: torch.dtype) -> None:
        self.ofdm, self.dtype, self.layout = ofdm, dtype, _layout(ofdm, dtype)
        self.weights = _weights(source, dtype.to_real())
        self.real, self.complex = self.layout.density.dtype, self.layout.points.dtype

    def load(self, y: Tensor, h: Tensor) -> None:
        (frames, symbols, size), rows = y.shape, h.shape[1]
        self.h, self.all = h, np.arange(frames)
        self.grain = -(-_GRAIN // (symbols * size))
        self.inputs = at.Inputs(
            y=_array(without_pilots(self.ofdm, y, h), self.dtype),
            gain=np.empty((frames, rows, len(self.layout.origin)), self.complex),
            symbol_power=np.empty((frames, rows), self.real),
            tone_power=np.empty((frames, size), self.real),
            floor=np.empty(frames, self.real),
        )
        given = _array(h, self.dtype), self.inputs, self.layout, torch.finfo(self.dtype).eps ** 2
        run(start.measure, frames, *given, grain=-(-_GRAIN // (rows * size)))

    def start(self) -> None:
        frames, symbols, size = self.inputs.y.shape
        self.started = False
        self.arrays = at.State(
            np.zeros((frames, symbols, size), self.complex),
            np.zeros((frames, symbols, size), self.complex),
            np.zeros((frames, size), self.complex),
            np.zeros((frames, size), self.real),
            np.zeros((frames, symbols, at.SYMBOL_COLUMNS), self.real),
            np.zeros((frames, at.FRAME_MEMORY + at.MEMORY), self.real),
        )
        given = self.inputs, self.arrays, self.layout, _TUNED
        run(start.start, len(self.all), *given, grain=self.grain)

    @property
    def state(self) -> State:
        """Views of the arrays."""
        u, r, response, background, by_symbol, by_frame = map(torch.from_numpy, self.arrays)
        columns, by_frame = by_symbol.split(1, -1), by_frame[:, None]
        samples = SampleSummary(*columns[at.CURVATURE : at.SYMBOL_MEMORY])
        memory = Memory(by_symbol[..., at.SYMBOL_MEMORY :], by_frame[..., at.FRAME_MEMORY :])
        return State(
            u=u,
            u_variance=columns[at.U_VARIANCE],
            r=r,
            r_variance=columns[at.R_VARIANCE],
            noise_variance=columns[at.NOISE],
            rate=by_frame[..., at.FRAME_RATE, None],
            spectrum=Spectrum(response[:, None], background[:, None]),
            temperature=Temperature(columns[at.TEMPERATURE], columns[at.IN_BAND_TEMPERATURE]),
            samples=samples if self.started else None,
            memory=memory if self.started and len(self.weights.sample_net[0]) else None,
        )

    def advance(self, first: int, stop: int, prior: Tensor | None, frames: Tensor | None) -> None:
        ofdm, chosen, symbols = self.ofdm, self._chosen(frames), self.inputs.y.shape[1]
        layers = first, stop, -1 if self.started else first
        batch = self.inputs, self._optional(prior), self.arrays, self.layout
        shared = layout_features(
            ofdm.constellation.bits, ofdm.real, prior is not None, data_share(ofdm), symbols
        )
        run(rounds.rounds, len(chosen), chosen, layers, *batch, self.weights, shared, _TUNED)
        self.started = True

    def tones(self, frames: Tensor | None) -> tuple[Tensor, Tensor]:
        size = self.ofdm.fft_size
        tones, variance, _, _ = self._read(frames, (size, size, 0, 0))
        if self.ofdm.pilot_tones:
            tones = tones + of_frames(self.h, frames) * self.ofdm.pilots(tones)
        return tones, variance

    def llr(self, prior: Tensor | None, largest: float, frames: Tensor | None) -> Tensor:
        return self._read(frames, (0, 0, self.ofdm.bits_per_symbol, 0), prior, largest)[2]

    def impulses(self) -> Tensor:
        return self._read(None, (0, 0, 0, self.ofdm.fft_size))[3]

    def _read(
        self,
        frames: Tensor | None,
        columns: tuple[int, ...],
        prior: Tensor | None = None,
        largest: float = 0.0,
    ) -> list[Tensor]:
        """The outputs of `read_out`, with so many columns each."""
        chosen, types = self._chosen(frames), (self.complex, self.real, self.real, self.complex)
        rows = len(chosen), self.inputs.y.shape[1]
        outputs = tuple(np.empty((*rows, n), kind) for n, kind in zip(columns, types, strict=True))
        batch = self.inputs, self._optional(prior), self.arrays, self.layout
        run(readout.read_out, len(chosen), chosen, *batch, largest, outputs, grain=self.grain)
        return [torch.from_numpy(x) for x in outputs]

    def _chosen(self, frames: Tensor | None) -> np.ndarray:
        return self.all if frames is None else _array(frames, torch.int64)

    def _optional(self, x: Tensor | None) -> np.ndarray:
        if x is None:
            return np.empty((len(self.all), 0, 0), self.real)
        return _array(x, self.dtype.to_real())


@lru_cache(maxsize=32)
def _layout(ofdm: Ofdm, dtype: torch.dtype) -> at.Layout:
    size, data, real = ofdm.fft_size, len(ofdm.data_tones), dtype.to_real()
    places, bins = np.full(size, -1), np.array(ofdm.data_tones)
    places[bins] = np.arange(data)
    if ofdm.real:
        places[size - bins] = data + np.arange(data)
    is_data, order = torch.from_numpy(places >= 0).to(real), fft.scrambled(size)
    near, far = (spectrum.taper(is_data, width) for width in (constants.NARROW, constants.WIDE))
    density = spectrum.smooth(is_data, spectrum.taper(is_data, constants.DENSITY_WIDTH))
    return at.Layout(
        real=ofdm.real,
        twiddles=fft.twiddles(size, dtype),
        order=order,
        places=places,
        origin=_array(ofdm.phase_origin(is_data.to(dtype)), dtype),
        points=_array(is_data.new_tensor(ofdm.constellation.points, dtype=dtype), dtype),
        levels=_array(is_data.new_tensor(ofdm.constellation.levels or ()), real),
        density=_array(density, real),
        tapers=_array(torch.stack([near] * 5 + [far] * 2)[:, order], real),
        span=spectrum.span(size),
    )


def _weights(source: Network | int, dtype: torch.dtype) -> at.Weights:
    def arrays(*tensors: Tensor) -> tuple[np.ndarray, ...]:
        return tuple(_array(x, dtype) for x in tensors)

    def block(own: Block) -> tuple[np.ndarray, ...]:
        first = own.first.weight, own.recall.weight, own.layer_bias
        return arrays(*first, own.second.weight, own.second.bias, own.last, own.remember.weight)

    kind = np.float64 if dtype == torch.float64 else np.float32
    matrix, vector = np.empty((0, 0), kind), np.empty(0, kind)
    no_block = matrix, matrix, matrix, matrix, vector, matrix, matrix
    nets: tuple[Any, Any, Any] = no_block, no_block, (matrix, vector, matrix)
    if isinstance(source, int):
        steps = np.zeros((source, len(SymbolSteps._fields)), kind)
        return at.Weights(steps, steps, *nets, 0, True)
    if source.hidden:
        sample_net = arrays(source.sample_inner, source.sample_bias, source.sample_outer)
        nets = block(source.symbols), block(source.tones), sample_net
    symbol_steps, tone_steps = arrays(source.symbol_steps, source.tone_steps)
    return at.Weights(symbol_steps, tone_steps, *nets, source.frozen, source.corrected)


def _array(x: Tensor, dtype: torch.dtype) -> np.ndarray:
    return x.to(dtype).contiguous().numpy(force=True)
