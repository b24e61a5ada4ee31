"""A simulated link, from random bits to received tones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from sblnet.core import draws, limits
from sblnet.core.names import check_name, is_none
from sblnet.core.options import check_count, check_flag
from sblnet.core.specs import ADDED
from sblnet.core.tensors import to_samples, to_tones
from sblnet.link import waveform
from sblnet.link.channel import Channel, Flat, channel_model
from sblnet.link.code import Code, check_code
from sblnet.link.front_end import FrontEnd, front_end_model
from sblnet.link.ofdm import Ofdm
from sblnet.link.time_interleaver import deinterleave, equalise, equalised_variance
from sblnet.noise.base import Noise
from sblnet.noise.covariance import Covariance
from sblnet.noise.level import check_snr_over, noise_at
from sblnet.noise.table import noise_model
from sblnet.receivers.base import Detection, Receiver, unchecked
from sblnet.receivers.channel_estimate import EstimatedChannel
from sblnet.receivers.reference import Genie, WindowCovariance

_LARGEST_COVARIANCE = 1024  # The genie's work grows as the cube of the FFT size.


class _Tensors(NamedTuple):
    bits: Tensor
    coded: Tensor
    sent: Tensor
    y: Tensor
    h: Tensor
    variance: Tensor | None
    noise: Tensor
    preamble: Tensor | None = None


class Batch(_Tensors):
    """Frames of S symbols, with y = h·sent + DFT(noise). It unpacks as its eight tensors.

    Attributes:
        bits: the information bits, uint8 [frames, info bits].
        coded: the bits on the tones, uint8 [frames, S, bits_per_symbol].
        sent: the transmitted tones, [frames, S, N].
        y: the received tones, [frames, S, N].
        h: the channel's response, a front end's filter included, [frames or 1, 1, N].
        variance: that of each time sample of the noise, [frames, S, N], or None where unknown.
        noise: the noise in each FFT window, [frames, S, N]; real for a real signal. It includes
            what a front end does beyond `h`: clipping, and echoes that outlast the prefix.
        preamble: the received reference symbols, [frames, P, N], if the scenario sends them.
        covariance: for pulses and coloured bursts, what `genie` is told in place of `variance`.
        line: with a front end, the same frames ahead of it.
    """

    covariance: WindowCovariance | None = None
    line: "Batch | None" = None


def map_tensors(change: Callable[[Tensor], Tensor], batch: Batch) -> Batch:
    """A batch of each tensor after `change`, without the `covariance` and the `line`."""
    return Batch._make(None if x is None else change(x) for x in batch)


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
        front_end: the receiver's coupling filter and converter, as a mapping of `FrontEnd`'s keys.
        snr_over: what `snr_db` means. "total" is the mean transmitted power of a time sample over
            that of the noise, impulses included, and "background" leaves those out. "n0" is Es/N0:
            the energy of a data tone over the background's density.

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
    front_end: FrontEnd | None = field(default=None, metadata=ADDED)
    snr_over: str = field(default="total", metadata=ADDED)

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
        object.__setattr__(self, "snr_over", check_snr_over(self.snr_over, self.noise))
        object.__setattr__(self, "front_end", front_end_model(self.front_end))
        if self.front_end is not None:
            self.front_end.taps(self.ofdm)  # This refuses a filter that does not fit the layout.
            if self.time_interleave:
                raise ValueError("time_interleave equalises every bin, so it takes no front_end")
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
        if self.snr_over == "n0":
            dimensions *= self.ofdm.signal_power
        return snr_db + 10 * math.log10(dimensions / self.info_bits)

    def draw(
        self,
        frames: int,
        snr_db: float | Tensor,
        generator: torch.Generator,
        dtype: torch.dtype = torch.complex64,
    ) -> Batch:
        """Simulate independent frames on the device of `generator`.

        `snr_db` is one value or a tensor [frames], with the meaning that `snr_over` gives it.
        """
        if dtype not in (torch.complex64, torch.complex128):
            raise TypeError(f"dtype must be complex64 or complex128, not {dtype}")
        ofdm, lead = self.ofdm, self._lead
        # A prefix's noise matters only if the model has memory, or a filter carries it on.
        prefixes = self.front_end is not None or not self.noise.on_link(ofdm).memoryless
        pitch = ofdm.symbol_pitch if prefixes else ofdm.fft_size
        shape = (frames, (lead + self.symbols) * pitch)
        run = noise_at(self.noise, ofdm, shape, snr_db, generator, self.snr_over, dtype)
        noise = self._windows(run.samples)
        variance = None if run.variance is None else self._windows(run.variance)
        bits = draws.bits(frames, self.info_bits, generator)
        if self.code is None:
            coded = bits.view(frames, self.symbols, ofdm.bits_per_symbol)
        else:
            coded = self.code.encode(bits, ofdm.bits_per_symbol, check=False)
        sent = ofdm.map(coded, dtype, check=False)
        channel = channel_model(self.channel)
        h, flat = channel.draw(ofdm, frames, generator, dtype), isinstance(channel, Flat)
        if self.time_interleave:
            # The signal comes through the shuffle, the channel and their inverses unchanged.
            if not flat:
                if len(h) == 1:  # The host looks at a copy of its own, and so does not wait.
                    _check_invertible(h if h.is_cpu else channel.draw(ofdm, 1, torch.Generator()))
                noise = equalise(noise, h)
                variance = None if variance is None else equalised_variance(variance, h)
            h, flat, noise = h.new_ones(1, 1, ofdm.fft_size), True, deinterleave(noise)
            variance = None if variance is None else deinterleave(variance)
        # A channel within the prefix multiplies each tone, so no waveform need be built.
        y = to_tones(noise[:, lead:]).add_(sent if flat else draws.product(sent, h))
        preamble = draws.product(h, ofdm.reference(h)) + to_tones(noise[:, :lead]) if lead else None
        variance = None if variance is None else variance[:, lead:]
        batch = Batch(bits, coded, sent, y, h, variance, noise[:, lead:], preamble)
        by_window = ofdm.fft_size <= _LARGEST_COVARIANCE and not self.time_interleave
        if run.covariance is not None and by_window:
            times = self._windows(torch.arange(shape[1], device=y.device))[lead:]
            batch.covariance = partial(_of_windows, run.covariance, times)
        if self.front_end is None:
            return batch
        return self._through(self.front_end, batch, run.samples, generator)

    def can_tell(self, receiver: Receiver, batch: Batch) -> bool:
        """Whether `batch` holds all that `receiver` asks for as an oracle."""
        return all(x is not None for x in _told(receiver, batch)[1].values())

    def detect(self, receiver: Receiver, batch: Batch, *, check: bool = True) -> Detection:
        """Run `receiver` on a batch, with the true quantities that it names as an oracle.

        It gets the true channel, unless there is a `channel_estimate` and it is no oracle. `genie`
        is a bound, so it sees the line ahead of a front end, which can only lose information.
        `check=False` spares the look for NaN, which waits for the device.
        """
        batch, oracle = _told(receiver, batch)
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

    def _windows(self, run: Tensor) -> Tensor:
        """The FFT windows [..., preamble + symbols, N] of a run, with or without its prefixes."""
        symbols = self._lead + self.symbols
        if run.shape[-1] == symbols * self.ofdm.fft_size:
            return run.unflatten(-1, (symbols, self.ofdm.fft_size))
        return waveform.windows(self.ofdm, run, symbols)

    def _through(
        self, front_end: FrontEnd, line: Batch, noise: Tensor, generator: torch.Generator
    ) -> Batch:
        """The frames of `line`, whose whole runs of `noise` are given, behind the front end."""
        ofdm, lead = self.ofdm, self._lead
        reference = ofdm.reference(line.h).expand(len(line.sent), lead, -1)
        sent = torch.cat([reference, line.sent], 1)
        signal = waveform.modulate(ofdm, draws.product(sent, line.h))[:, : noise.shape[1]]
        y = to_tones(self._windows(front_end.apply(ofdm, signal + noise, generator)))
        h = draws.product(line.h, front_end.response(ofdm, line.h))
        rest = to_samples(y[:, lead:] - draws.product(line.sent, h))
        batch = line._replace(
            y=y[:, lead:],
            h=h,
            variance=None,
            noise=rest.real if ofdm.real else rest,
            preamble=y[:, :lead] if lead else None,
        )
        batch.line = line
        return batch


def _told(receiver: Receiver, batch: Batch) -> tuple[Batch, dict[str, Any]]:
    """The frames that `receiver` sees, and the true quantities that it is told of them."""
    if isinstance(receiver, Genie):
        batch = batch.line or batch
        if batch.covariance is not None:
            return batch, {"sent": batch.sent, "covariance": batch.covariance}
    return batch, {name: getattr(batch, name) for name in receiver.oracle}


def _of_windows(covariance: Covariance, times: Tensor, windows: Tensor) -> Tensor:
    """The covariance of `windows` that are numbered through frames with these `times` [S, N]."""
    return covariance(windows // len(times), times[windows % len(times)])


def _check_invertible(h: Tensor) -> None:
    gain = h.abs()
    if gain.min() <= torch.finfo(gain.dtype).eps * gain.max():
        raise ValueError(
            f"the channel has a null at bin {int(gain.argmin())}, which the equaliser of "
            "time_interleave cannot undo"
        )
