"""A simulated link, from random bits to received tones."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core import draws, limits
from sblnet.core.names import check_name, is_none
from sblnet.core.options import check_count, check_flag
from sblnet.core.tensors import has_values, to_tones
from sblnet.link import waveform
from sblnet.link.channel import Channel, Flat, channel_model
from sblnet.link.code import Code, check_code
from sblnet.link.ofdm import Ofdm
from sblnet.link.time_interleaver import deinterleave, equalise, equalised_variance
from sblnet.noise.base import Noise
from sblnet.noise.table import noise_model
from sblnet.receivers.base import Detection, Receiver, unchecked
from sblnet.receivers.channel_estimate import EstimatedChannel

_WIDEST_SNR_DB = 150


class Batch(NamedTuple):
    """Frames of S symbols, with y = h·sent + DFT(noise).

    Attributes:
        bits: the information bits, uint8 [frames, info bits].
        coded: the bits on the tones, uint8 [frames, S, bits_per_symbol].
        sent: the transmitted tones, [frames, S, N].
        y: the received tones, [frames, S, N].
        h: the channel's response, [frames or 1, 1, N].
        variance: that of each time sample of the noise, [frames, S, N], or None where unknown.
        noise: the noise in each FFT window, [frames, S, N]; real for a real signal.
        preamble: the received reference symbols, [frames, P, N], if the scenario sends them.
    """

    bits: Tensor
    coded: Tensor
    sent: Tensor
    y: Tensor
    h: Tensor
    variance: Tensor | None
    noise: Tensor
    preamble: Tensor | None = None


@dataclass(frozen=True)
class Scenario:
    """Everything about a link but its SNR.

    Attributes:
        ofdm: the layout.
        noise: anything that `noise_model` takes.
        channel: anything that `channel_model` takes; flat if left out.
        code: the channel code, with one codeword a frame; uncoded if left out.
        symbols: OFDM symbols in a frame.
        time_interleave: whether the samples of a frame are interleaved. The channel is then
            equalised before they are put back, so a batch has h = 1.
        channel_estimate: "pilots" or "preamble" to make `detect` estimate the channel from them.

    >>> scenario = Scenario(Ofdm.preset("lin2013"), "gm", symbols=10)
    >>> scenario.draw(4, 0.0, torch.Generator().manual_seed(0)).y.shape
    torch.Size([4, 10, 128])
    """

    ofdm: Ofdm
    noise: Noise
    channel: Channel | None = None
    code: Code | None = None
    symbols: int = 100
    time_interleave: bool = False
    channel_estimate: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ofdm, Ofdm):
            raise TypeError(f"ofdm must be an Ofdm, such as Ofdm.preset('lin2013'): {self.ofdm!r}")
        if self.code is not None:
            check_code(self.code)
        most = min(limits.SYMBOLS, limits.FRAME_SAMPLES // self.ofdm.fft_size)
        object.__setattr__(self, "symbols", check_count("symbols", self.symbols, 1, most))
        check_flag("time_interleave", self.time_interleave)
        channel = channel_model(self.channel)
        channel.check(self.ofdm)
        object.__setattr__(self, "channel", channel)
        object.__setattr__(self, "noise", noise_model(self.noise))
        if self.info_bits < 1:
            raise ValueError(f"a frame of {self.symbols} symbols is too short for the code")
        if is_none(self.channel_estimate):
            object.__setattr__(self, "channel_estimate", None)
        else:
            self._check_estimate()

    def _check_estimate(self) -> None:
        source = check_name("channel_estimate", self.channel_estimate, ["pilots", "preamble"])
        object.__setattr__(self, "channel_estimate", source)
        if self.time_interleave:
            raise ValueError(
                "time_interleave equalises with the true channel; it takes no channel_estimate"
            )
        if self.channel_estimate == "pilots" and not self.ofdm.pilot_tones:
            raise ValueError("channel_estimate 'pilots' needs a layout with pilot_tones")
        if self.channel_estimate == "preamble" and not self._lead:
            raise ValueError("channel_estimate 'preamble' needs preamble_symbols of 1 or more")

    @property
    def info_bits(self) -> int:
        """The information bits in a frame."""
        coded = self.symbols * self.ofdm.bits_per_symbol
        return coded if self.code is None else self.code.info_bits(coded)

    @property
    def _lead(self) -> int:
        return int(self.ofdm.preamble_symbols) if self.channel_estimate == "preamble" else 0

    def ebn0_db(self, snr_db: float) -> float:
        """Eb/N0 at an SNR. Eb counts the pilots and the code's tail, but no prefix or preamble."""
        dimensions = self.symbols * self.ofdm.fft_size / (2 if self.ofdm.real else 1)
        return snr_db + 10 * math.log10(dimensions / self.info_bits)

    def draw(
        self,
        frames: int,
        snr_db: float | Tensor,
        generator: torch.Generator,
        dtype: torch.dtype = torch.complex64,
    ) -> Batch:
        """Simulate independent frames on the device of `generator`.

        `snr_db` is one value or a tensor [frames]: the mean transmitted power of a time sample over
        the mean power of the noise, impulses included.
        """
        if dtype not in (torch.complex64, torch.complex128):
            raise TypeError(f"dtype must be complex64 or complex128, not {dtype}")
        ofdm, lead = self.ofdm, self._lead
        noise, variance = self._noise(frames, snr_db, generator, dtype)
        bits = draws.bits(frames, self.info_bits, generator)
        if self.code is None:
            coded = bits.view(frames, self.symbols, ofdm.bits_per_symbol)
        else:
            coded = self.code.encode(bits, ofdm.bits_per_symbol, check=False)
        sent = ofdm.map(coded, dtype, check=False)
        h = channel_model(self.channel).draw(ofdm, frames, generator, dtype)
        flat = isinstance(self.channel, Flat)
        if self.time_interleave:
            # The signal comes through the shuffle, the channel and their inverses unchanged.
            if not flat:
                noise, variance = _equalised(noise, variance, h)
            h, flat, noise = h.new_ones(1, 1, ofdm.fft_size), True, deinterleave(noise)
            variance = None if variance is None else deinterleave(variance)
        # A channel within the prefix multiplies each tone, so no waveform need be built.
        y = to_tones(noise[:, lead:]).add_(sent if flat else draws.product(sent, h))
        preamble = draws.product(h, ofdm.reference(h)) + to_tones(noise[:, :lead]) if lead else None
        variance = None if variance is None else variance[:, lead:]
        return Batch(bits, coded, sent, y, h, variance, noise[:, lead:], preamble)

    def detect(self, receiver: Receiver, batch: Batch, *, check: bool = True) -> Detection:
        """Run `receiver` on a batch, with the true quantities that it names as an oracle.

        It gets the true channel, unless there is a `channel_estimate` and it is no oracle.
        `check=False` spares the look for NaN, which waits for the device.
        """
        oracle = {name: getattr(batch, name) for name in receiver.oracle}
        if "variance" in oracle and batch.variance is None:
            raise ValueError(
                f"{type(receiver).__name__} needs the variance of each noise sample, "
                "which this noise does not have"
            )
        if oracle or self.channel_estimate is None:
            call = receiver if check else partial(unchecked, receiver)
            return call(batch.y, batch.h, **oracle)
        y = batch.y if batch.preamble is None else torch.cat([batch.preamble, batch.y], 1)
        return EstimatedChannel(receiver, preamble=self._lead)(y, check=check)

    def decode(self, llr: Tensor, *, check: bool = True) -> Tensor:
        """LLRs [frames, S, bits_per_symbol] to decisions on a batch's `bits`, coded or not."""
        if self.code is None:
            return (llr > 0).flatten(1).view(torch.uint8)
        return self.code.decode(llr, check=check)

    def _noise(
        self, frames: int, snr_db: float | Tensor, generator: torch.Generator, dtype: torch.dtype
    ) -> tuple[Tensor, Tensor | None]:
        """The noise and its variance in the FFT windows [frames, preamble + symbols, N]."""
        ofdm, symbols = self.ofdm, self._lead + self.symbols
        model = self.noise.at_rate(waveform.sample_rate(ofdm))
        pitch = ofdm.fft_size if model.memoryless else ofdm.symbol_pitch
        drawn = model.draw(frames, symbols * pitch, generator, real=ofdm.real, dtype=dtype)

        def in_windows(run: Tensor) -> Tensor:
            if model.memoryless:
                return run.unflatten(-1, (symbols, pitch))
            return waveform.windows(ofdm, run, symbols)

        level = self._noise_power(frames, snr_db).to(dtype.to_real())
        # A lone number goes to the device with each launch, and needs no upload.
        level = level.squeeze() if level.is_cpu and len(level) == 1 else level.to(generator.device)
        variance = None if drawn.variance is None else in_windows(drawn.variance) * level
        return in_windows(drawn.samples) * level.sqrt(), variance

    def _noise_power(self, frames: int, snr_db: float | Tensor) -> Tensor:
        snr = torch.as_tensor(snr_db, dtype=torch.float64)
        if snr.shape not in ((), (1,), (frames,)):
            raise ValueError(
                f"snr_db must be one value or have shape [{frames}], not {list(snr.shape)}"
            )
        if has_values(snr) and not (snr.abs() <= _WIDEST_SNR_DB).all():
            raise ValueError(f"snr_db must be within ±{_WIDEST_SNR_DB} dB, not {snr_db}")
        return (self.ofdm.signal_power * 10 ** (-snr / 10)).view(-1, 1, 1)


def _equalised(noise: Tensor, variance: Tensor | None, h: Tensor) -> tuple[Tensor, Tensor | None]:
    gain = h.abs()
    if len(h) == 1 and (gain.min() <= torch.finfo(gain.dtype).eps * gain.max()):
        raise ValueError(
            f"the channel has a null at bin {int(gain.argmin())}, which the equaliser of "
            "time_interleave cannot undo"
        )
    return equalise(noise, h), None if variance is None else equalised_variance(variance, h)
