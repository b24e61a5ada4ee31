"""An OFDM layout: which tones carry what, and the way between bits and tones."""

import cmath
import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from numbers import Number
from typing import Any, Literal

import torch
from torch import Tensor

from sblnet.core.limits import FFT_SIZE, FRAME_SAMPLES, check_fft_size
from sblnet.core.names import check_name, is_none
from sblnet.core.options import check_count, check_flag, check_number, check_positive
from sblnet.core.ranges import numbers
from sblnet.core.tensors import checked_bits, constant, power
from sblnet.core.text import shown
from sblnet.link.constellation import COHERENT, DIFFERENTIAL, Constellation
from sblnet.link.presets import PRESETS

_AXES = ("time", "frequency")


@dataclass(frozen=True)
class Ofdm:
    """An OFDM numerology. The DFT is unitary and bins are in FFT order, with bin 0 at DC.

    Attributes:
        fft_size: N, the samples in an FFT window.
        data_tones: the bins that carry bits, as numbers or as text like "33-60,70-104".
            Bin −k is bin N − k, so "-26:-1,1:26" lies around DC.
        pilot_tones: the bins that carry known values in every symbol. All other bins are null.
        pilot_values: a complex value for each pilot, from the lowest bin as written upwards.
            The default is the `reference` chirp.
        modulation: bpsk, qpsk, 8psk, 16qam, 64qam, dbpsk, dqpsk or d8psk.
        cyclic_prefix: samples.
        overlap: samples at each end of a symbol that are tapered and shared with its neighbour.
        real: whether the signal is real. Tones then lie between DC and N/2, and bin N − k carries
            the conjugate of bin k.
        differential_axis: for differential PSK, what a tone's phase refers to. Along "time", it is
            the same tone a symbol earlier, and `reference` for a frame's first symbol. Along
            "frequency", it is the data tone below, and the lowest pilot for the first of them.
        preamble_symbols: the length of the preamble in FFT windows; it has no prefix.
        sample_rate: Hz, where the numerology has one.

    >>> Ofdm.preset("lin2013", modulation="16qam").bits_per_symbol
    288
    """

    fft_size: int
    data_tones: Sequence[int]
    _: KW_ONLY
    pilot_tones: Sequence[int] = ()
    pilot_values: Sequence[complex] | None = None
    modulation: str = "qpsk"
    cyclic_prefix: int = 0
    overlap: int = 0
    real: bool = False
    differential_axis: Literal["time", "frequency"] = "time"
    preamble_symbols: float = 0
    sample_rate: float | None = None

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "Ofdm":
        """A named numerology, with any fields changed. New pilots take their bins from the data."""
        fields = {**PRESETS[check_name("preset", name, PRESETS)], **changes}
        if "data_tones" not in changes:
            size = check_fft_size("fft_size", fields["fft_size"])
            fields["pilot_tones"] = _bins("pilot_tones", fields.get("pilot_tones"), size)
            pilots = {k % size for k in fields["pilot_tones"]}
            fields["data_tones"] = [k for k in fields["data_tones"] if k not in pilots]
        return cls(**fields)

    def __post_init__(self) -> None:
        size, rate = check_fft_size("fft_size", self.fft_size), self.sample_rate
        real = check_flag("real", self.real)
        if isinstance(self.data_tones, Number):
            warnings.warn(f"data_tones={self.data_tones} is one bin, not a count", stacklevel=3)
        data = _bins("data_tones", self.data_tones, size, real)
        pilots = _bins("pilot_tones", self.pilot_tones, size, real)
        checked = {
            "fft_size": size,
            "data_tones": tuple(sorted([k % size for k in data])),
            "pilot_tones": tuple(sorted([k % size for k in pilots])),
            "pilot_values": _values_by_bin(self.pilot_values, pilots),
            "modulation": check_name("modulation", self.modulation, [*COHERENT, *DIFFERENTIAL]),
            "cyclic_prefix": check_count("cyclic_prefix", self.cyclic_prefix, 0, size),
            "overlap": check_count("overlap", self.overlap),
            "real": real,
            "differential_axis": check_name("differential_axis", self.differential_axis, _AXES),
            "preamble_symbols": check_number(
                "preamble_symbols", self.preamble_symbols, 0, FRAME_SAMPLES // size
            ),
            "sample_rate": None if is_none(rate) else check_positive("sample_rate", rate, "Hz"),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if 2 * self.overlap > self.cyclic_prefix:
            raise ValueError(f"overlap {self.overlap} exceeds half of the cyclic_prefix")
        self._check_tones()

    def _check_tones(self) -> None:
        if not self.data_tones:
            raise ValueError("data_tones is empty")
        for tones in (self.data_tones, self.pilot_tones):
            if twice := [k for k, following in pairwise(tones) if k == following]:
                raise ValueError(f"tone {twice[0]} is listed twice")
        if both := set(self.data_tones) & set(self.pilot_tones):
            raise ValueError(f"tone {min(both)} is both a data tone and a pilot")
        if self.differential and self.differential_axis == "frequency" and not self.pilot_tones:
            raise ValueError("differential PSK along frequency needs a pilot tone as its reference")

    @property
    def differential(self) -> bool:
        """Whether bits are carried by steps of phase."""
        return self.modulation in DIFFERENTIAL

    @property
    def constellation(self) -> Constellation:
        """The points that a data tone takes; for differential PSK, relative to `reference`."""
        return (DIFFERENTIAL if self.differential else COHERENT)[self.modulation]

    @property
    def bits_per_symbol(self) -> int:
        """The (coded) bits in one OFDM symbol."""
        return len(self.data_tones) * self.constellation.bits

    @property
    def symbol_pitch(self) -> int:
        """Samples from the start of one symbol to the start of the next."""
        return self.fft_size + self.cyclic_prefix - self.overlap

    @property
    def used_tones(self) -> tuple[int, ...]:
        """The data and pilot bins, rising, without a real signal's mirror images."""
        return tuple(sorted([*self.data_tones, *self.pilot_tones]))

    @property
    def known_tones(self) -> tuple[int, ...]:
        """The null and pilot bins, rising, with a real signal's mirror images."""
        unknown = set(self.data_tones)
        if self.real:
            unknown = unknown | {self.fft_size - k for k in self.data_tones}
        return tuple([k for k in range(self.fft_size) if k not in unknown])

    @property
    def signal_power(self) -> float:
        """The mean power of a transmitted time sample."""
        energy = len(self.data_tones) + sum(abs(value) ** 2 for value in self._pilot_values())
        return energy * (2 if self.real else 1) / self.fft_size

    def reference(self, like: Tensor) -> Tensor:
        """The known symbol [N] of preambles: a chirp on the used tones, typed like `like`."""
        return self.place(constant(self._chirp(self.used_tones), like, like.dtype), self.used_tones)

    def pilots(self, like: Tensor) -> Tensor:
        """A symbol [N] with its pilots and nothing else, typed like the complex `like`."""
        return self.place(constant(self._pilot_values(), like, like.dtype), self.pilot_tones)

    def phase_origin(self, like: Tensor) -> Tensor:
        """The unit factor [data tones] by which each data tone's constellation is turned."""
        if not self.differential:
            return like.new_ones(len(self.data_tones))
        if self.differential_axis == "time":
            return constant(self._chirp(self.data_tones), like, like.dtype)
        return constant([self._pilot_values()[0]] * len(self.data_tones), like, like.dtype).sgn()

    def place(self, values: Tensor, tones: Sequence[int]) -> Tensor:
        """Values [..., len(tones)] on their bins of [..., N], mirrored if the signal is real."""
        bins = constant(tones, values, torch.int64)
        if self.real:
            bins = torch.cat([bins, self.fft_size - bins])
            values = torch.cat([values, values.conj()], -1)
        return values.new_zeros(*values.shape[:-1], self.fft_size).index_copy(-1, bins, values)

    def data(self, tones: Tensor) -> Tensor:
        """The data tones of [..., N]. A last axis of length 1 stands for every tone."""
        first, last = self.data_tones[0], self.data_tones[-1]
        if tones.shape[-1] == 1:
            return tones
        if last - first + 1 == len(self.data_tones):
            return tones[..., first : last + 1]
        return tones[..., constant(self.data_tones, tones)]

    def map(
        self, bits: Tensor, dtype: torch.dtype = torch.complex64, *, check: bool = True
    ) -> Tensor:
        """Bits [..., symbols, bits_per_symbol] to transmitted tones [..., symbols, N].

        `check=False` skips the test for values other than 0 and 1, which waits for the device.
        """
        bits = checked_bits(bits, check)
        if bits.ndim < 2 or bits.shape[-1] != self.bits_per_symbol:
            raise ValueError(
                f"bits must have shape [..., symbols, {self.bits_per_symbol}], "
                f"not {list(bits.shape)}"
            )
        points = self.constellation.map(bits.unflatten(-1, (len(self.data_tones), -1)), dtype)
        if self.differential:
            steps = points.cumprod(chain_axis(self))
            points = self.phase_origin(points) * steps.sgn()
        tones = self.place(points, self.data_tones)
        return tones + self.pilots(tones) if self.pilot_tones else tones

    def demap(self, y: Tensor, h: Tensor, variance: Tensor, prior: Tensor | None = None) -> Tensor:
        """Tones y = h·x + noise [..., symbols, N] to LLRs [..., symbols, bits_per_symbol].

        The complex `h` and the positive noise `variance` broadcast against `y`. The LLRs are
        log P(1)/P(0), extrinsic to the `prior` LLRs if given. Differential PSK compares
        neighbours, and needs `h` only for the first symbol along time.
        """
        seen, gain, spread = self.data(y), self.data(h), self.data(variance)
        if self.differential:
            seen, spread = torch.broadcast_tensors(seen, spread)
            if self.differential_axis == "time":
                axis, first = -2, torch.atleast_2d(gain)[..., :1, :] * self.phase_origin(y)
            else:
                axis, first = -1, y[..., self.pilot_tones[0], None]
            first = first.expand_as(seen.narrow(axis, 0, 1))
            length = seen.shape[axis]
            gain = torch.cat([first, seen], axis).narrow(axis, 0, length)
            earlier = torch.cat([spread.narrow(axis, 0, 1), spread], axis).narrow(axis, 0, length)
            spread = spread + earlier
        if prior is not None:
            prior = prior.unflatten(-1, (len(self.data_tones), -1))
        weight = gain.conj() / spread
        return self.constellation.demap(seen * weight, power(gain) / spread, prior).flatten(-2)

    def _pilot_values(self) -> Sequence[complex]:
        return self._chirp(self.pilot_tones) if self.pilot_values is None else self.pilot_values

    def _chirp(self, tones: Sequence[int]) -> list[complex]:
        # A quadratic phase spreads the symbol evenly over its window, so it is no impulse itself.
        used = self.used_tones
        rate = math.pi / (used[-1] - used[0] + 1)
        phases = [rate * (k - used[0]) ** 2 for k in tones]
        return [complex(math.cos(phase), -math.sin(phase)) for phase in phases]


def chain_axis(ofdm: Ofdm) -> int:
    """The axis of data tones [..., symbols, tones] along which differential PSK steps."""
    return -2 if ofdm.differential_axis == "time" else -1


def data_gain(ofdm: Ofdm, h: Tensor, like: Tensor) -> Tensor:
    """The factor [..., data tones] from a constellation's point to its received tone."""
    return ofdm.data(h) * ofdm.phase_origin(like)


def _bins(name: str, tones: Any, size: int, real: bool = False) -> list[int]:
    """The bins that `tones` lists, rising, with the negative ones still negative."""
    listed = [] if is_none(tones) else sorted(numbers(name, tones, FFT_SIZE))
    low, high = (1, (size - 1) // 2) if real else (-(size // 2), size - 1)
    for k in listed:
        if k % 1:
            raise ValueError(f"{name} must be whole bin numbers, not {k:g}")
        if not low <= k <= high:
            raise ValueError(
                f"tone {k:g} is outside bins {low}..{high}, which a "
                f"{'real' if real else 'complex'} signal of fft_size {size} can use"
            )
    return [int(k) for k in listed]


def _values_by_bin(values: Any, pilots: Sequence[int]) -> tuple[complex, ...] | None:
    """The values of `pilots`, as `_bins` gives them, in FFT order."""
    if values is None:
        return None
    try:
        found = list(
            map(complex, [values] if isinstance(values, int | float | complex) else values)
        )
        if not all(map(cmath.isfinite, found)):
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"pilot_values must be a list of finite complex numbers, not {shown(values)}"
        ) from None
    if len(found) != len(pilots):
        raise ValueError(f"{len(found)} pilot_values for {len(pilots)} pilot_tones")
    below_dc = sum([k < 0 for k in pilots])
    return (*found[below_dc:], *found[:below_dc])
