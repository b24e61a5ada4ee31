"""How a sample is stored as bytes."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sblnet.core.names import folded

_DATATYPE = re.compile(r"([rc])(f16|f32|f64|[iu](?:8|16|32|64))(?:([lb])e)?")
_MOST_ROUNDING = 0.01  # The share that rounding may add to the power of the samples.


@dataclass(frozen=True)
class Coding:
    """One number, or an I and a Q, of `bits` bits each.

    Integers with `scaled` set are fractions of full scale: a signed n reads as n / 2^(bits−1), an
    unsigned one as n / 2^(bits−1) − 1. Other integers are counts, and read as they are.
    """

    kind: str  # "f", "i" or "u", as in NumPy.
    bits: int
    is_complex: bool = False
    order: str = "<"
    scaled: bool = True

    @classmethod
    def parse(cls, datatype: object) -> "Coding":
        """From a SigMF datatype such as "ci16_le"; little-endian unless it says otherwise."""
        if not (match := _DATATYPE.fullmatch(folded(datatype))):
            raise ValueError(
                f"unknown datatype {datatype!r}: expected r (real) or c (complex), then f32, f64, "
                "i8, i16, i32, u8, u16 or u32, then _le or _be, as in cf32_le"
            )
        field, number, order = match.groups()
        return cls(number[0], int(number[1:]), field == "c", ">" if order == "b" else "<")

    @classmethod
    def of(cls, dtype: np.dtype) -> "Coding":
        """The coding of a NumPy array, whose integers are counts."""
        if dtype.kind not in "iufc":
            raise ValueError(f"the array holds {dtype}, not numbers")
        order = ">" if dtype.str[0] == ">" else "<"
        if dtype.kind == "c":
            return cls("f", 4 * dtype.itemsize, True, order)
        return cls(dtype.kind, 8 * dtype.itemsize, False, order, scaled=dtype.kind == "f")

    def paired(self) -> "Coding":
        """The coding of an I and a Q in turn, each in this one."""
        return replace(self, is_complex=True)

    @property
    def datatype(self) -> str:
        """The name that SigMF gives it."""
        order = "" if self.bits == 8 else "_le" if self.order == "<" else "_be"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order}"

    @property
    def size(self) -> int:
        """Bytes a sample."""
        return self.bits // 8 * (1 + self.is_complex)

    @property
    def dtype(self) -> np.dtype:
        """The type of decoded samples: single precision wherever that is exact."""
        single = self.bits <= (32 if self.kind == "f" else 24)
        return np.dtype(("fF" if single else "dD")[self.is_complex])

    @property
    def stored(self) -> np.dtype:
        """The NumPy type of one stored number; 24 bits are held in 32."""
        return np.dtype(f"{self.order}{self.kind}{4 if self.bits == 24 else self.bits // 8}")

    def decode(self, octets: np.ndarray) -> np.ndarray:
        """uint8 [n, size] to samples [n]."""
        octets = np.ascontiguousarray(octets)
        if self.bits == 24:
            wide = np.zeros((octets.size // 3, 4), np.uint8)
            wide[:, slice(1, 4) if self.order == "<" else slice(3)] = octets.reshape(-1, 3)
            numbers = wide.view(self.stored).ravel() >> 8
        else:
            numbers = octets.reshape(-1).view(self.stored)
        values = numbers.astype(np.finfo(self.dtype).dtype, copy=False)
        if self.kind != "f" and self.scaled:
            values = values / 2.0 ** (self.bits - 1) - (self.kind == "u")
        return values.view(self.dtype)

    def encode(self, blocks: Iterable[np.ndarray], *, strict: bool = False) -> Iterator[np.ndarray]:
        """Blocks of samples [n] to uint8 [n, size]. Integers are rounded, and saturate.

        With `strict`, samples whose scale does not suit the integers are refused instead.
        """
        clipped, energy, error = 0, 0.0, 0.0
        for block in blocks:
            values = np.ascontiguousarray(block, complex if self.is_complex else float).view(float)
            if self.kind == "f":
                if abs(values).max(initial=0) > np.finfo(self.stored).max:
                    raise ValueError(f"the samples are too large for {self.bits}-bit floats")
                yield self._octets(values)
                continue
            half = 2.0 ** (self.bits - 1)
            exact = (values + (self.kind == "u")) * half if self.scaled else values
            low = 0 if self.kind == "u" else -half
            # The float below the top is needed at 64 bits, where top − 1 rounds back up.
            high = min(low + 2 * half - 1, np.nextafter(low + 2 * half, 0))
            whole = np.rint(exact).clip(low, high)
            clipped += int(np.count_nonzero(abs(whole - exact) > 1))
            if strict:
                energy += float(np.square(values * half).sum())
                error += float(np.square(whole - exact).sum())
                if clipped:
                    raise self._misfit("too large for")
            yield self._octets(whole)
        if error > _MOST_ROUNDING * energy:
            raise self._misfit("too small for the steps of")
        if clipped:
            warnings.warn(f"{clipped:,} values saturate {self.bits}-bit integers", stacklevel=2)

    def _octets(self, values: np.ndarray) -> np.ndarray:
        octets = values.astype(self.stored).view(np.uint8)
        if self.bits == 24:
            octets = octets.reshape(-1, 4)[:, slice(3) if self.order == "<" else slice(1, 4)]
        return octets.reshape(-1, self.size)

    def _misfit(self, how: str) -> ValueError:
        return ValueError(
            f"the samples are {how} {self.datatype}, whose full scale is ±1. "
            "Write a floating-point format, such as .npy or .sigmf-meta, to keep their scale"
        )
