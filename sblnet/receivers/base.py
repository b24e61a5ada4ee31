"""What every receiver shares: checked input, any batch axes, a unit scale and bounded memory."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sblnet.core.devices import CPU_MEMORY, working_memory
from sblnet.core.tensors import check_finite, frame_peak
from sblnet.kernels.backend import Backend, check_backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.construction import RemembersOptions


class Detection(NamedTuple):
    """A receiver's output.

    Attributes:
        llr: log P(1)/P(0) of the transmitted (coded) bits, [..., symbols, bits of a symbol].
        impulses: the time-domain noise estimate, [..., symbols, N], in the units of the input.
            It is real for a real signal.
    """

    llr: Tensor
    impulses: Tensor


class _ByDevice(int):
    """The default `memory_budget`. It reads as the CPU's, and follows the device of the input."""


class Receiver(RemembersOptions, nn.Module):
    """Turns received tones into LLRs. A subclass implements `detect`.

    Args:
        ofdm: the layout of the tones.
        backend: "auto" takes a compiled CPU kernel where one applies; "torch" never does.

    Attributes:
        oracle: the true quantities [..., symbols, N] that a call must be given by keyword, from
            "sent" (the transmitted tones) and "variance" (of each time sample of the noise).
        memory_budget: bytes of working memory. A larger batch is taken a few frames at a time.
            Until it is set, it is 256 MiB on the CPU and a quarter of an accelerator's memory.
    """

    oracle: tuple[str, ...] = ()
    memory_budget: int = _ByDevice(CPU_MEMORY)

    def __init__(self, ofdm: Ofdm, *, backend: Backend = "auto") -> None:
        super().__init__()
        if not isinstance(ofdm, Ofdm):
            raise TypeError(f"ofdm must be an Ofdm, such as Ofdm.preset('lin2013'), not {ofdm!r}")
        self.ofdm = ofdm
        self.backend = check_backend(backend)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        """Detect a non-empty batch of frames.

        Args:
            y: complex [frames, symbols, N], scaled so that each frame's peak is near 1.
            h: complex [frames, symbols or 1, N], on the same scale.
            oracle: the quantities that `self.oracle` names, [frames, symbols, N], likewise.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement detect(y, h)")

    def working_values(self) -> int:
        """About how many complex values `detect` holds at once for each symbol."""
        return 32 * self.ofdm.fft_size

    def forward(
        self, y: Tensor, h: Tensor | None = None, *, check: bool = True, **oracle: Tensor
    ) -> Detection:
        """Detect each frame by itself, on the device and at the precision of `y`.

        Args:
            y: received tones, complex64 or complex128 [..., symbols, N].
            h: the channel's response at each tone, gain included, broadcastable to `y`: [N] for
                one channel, [..., 1, N] for one a frame. Left out, it is 1.
            check: whether to look for NaN and infinity in the input, which waits for its device.
            oracle: the true quantities that `self.oracle` names.
        """
        self._check(y, oracle)
        batch, (symbols, size) = y.shape[:-2], y.shape[-2:]
        if check:
            check_finite("y", y)
        h = y.new_ones(size) if h is None else checked_like("h", h, y, check).to(y.dtype)
        inputs = {"y": y, "h": h} | {
            name: checked_like(name, x, y, check) for name, x in oracle.items()
        }
        if y.numel() == 0:
            llr = y.real.new_zeros(*batch, symbols, self.ofdm.bits_per_symbol)
            return Detection(llr, torch.zeros_like(y.real if self.ofdm.real else y))
        for name, x in inputs.items():
            rows = 1 if name == "h" and (x.ndim < 2 or x.shape[-2] == 1) else symbols
            inputs[name] = x.expand(*batch, rows, size).reshape(-1, rows, size)
        # What is pooled over a frame takes up to about the memory of two more symbols.
        frame_bytes = (symbols + 2) * self.working_values() * y.element_size()
        budget = self.memory_budget
        budget = working_memory(y.device) if isinstance(budget, _ByDevice) else budget
        chunk = max(1, budget // frame_bytes)
        parts = [
            self._detect_scaled(**{name: x[at : at + chunk] for name, x in inputs.items()})
            for at in range(0, len(inputs["y"]), chunk)
        ]
        llr, impulses = parts[0] if len(parts) == 1 else map(torch.cat, zip(*parts, strict=True))
        return Detection(llr.reshape(*batch, symbols, -1), impulses.reshape(y.shape))

    def _detect_scaled(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        # A power of two scales without rounding, and keeps squares inside float32's range.
        unit = _unit(y)
        shrink = unit.reciprocal()
        # An h that dwarfs y, as 1 does a nearly silent frame, is held where its square is safe.
        h = h * shrink.minimum(torch.finfo(y.dtype).max ** 0.25 / _unit(h))
        if "variance" in oracle:
            oracle["variance"] = oracle["variance"] * shrink * shrink
        llr, impulses = self.detect(y * shrink, h, **oracle)
        return Detection(llr, (impulses.real if self.ofdm.real else impulses) * unit)

    def _check(self, y: Tensor, oracle: dict[str, Tensor]) -> None:
        if not isinstance(y, Tensor) or y.dtype not in (torch.complex64, torch.complex128):
            found = y.dtype if isinstance(y, Tensor) else type(y).__name__
            hint = "; convert it with torch.tensor(y)" if isinstance(y, np.ndarray) else ""
            raise TypeError(
                f"y must be a complex64 or complex128 tensor of tones, not {found}{hint}"
            )
        if y.ndim < 2 or y.shape[-1] != self.ofdm.fft_size:
            raise ValueError(
                f"y must have shape [..., symbols, {self.ofdm.fft_size}], not {list(y.shape)}"
            )
        if sorted(oracle) != sorted(self.oracle):
            raise TypeError(
                f"{type(self).__name__} takes the oracle keywords {list(self.oracle)}, "
                f"but was given {list(oracle)}"
            )


def unchecked(
    receiver: Callable[..., Detection], y: Tensor, h: Tensor | None, **oracle: Tensor
) -> Detection:
    """Call `receiver` on input known to be finite: with `check=False`, if it takes that."""
    if "check" in inspect.signature(getattr(receiver, "forward", receiver)).parameters:
        return receiver(y, h, check=False, **oracle)
    return receiver(y, h, **oracle)


def _unit(x: Tensor) -> Tensor:
    """The power of two [frames, 1, 1] just under each frame's peak, or 1 if the frame is silent."""
    peak = frame_peak(x)
    return torch.where(peak > torch.finfo(peak.dtype).tiny, peak, 1).log2().floor().exp2()


def checked_like(name: str, x: Tensor, y: Tensor, check: bool) -> Tensor:
    """`x` on the device and at the precision of `y`, once it is known to broadcast to it."""
    if isinstance(x, np.ndarray):  # torch cannot view a reversed or read-only array.
        x = torch.from_numpy(x.copy())
    x = x if isinstance(x, Tensor) else torch.as_tensor(x, dtype=y.dtype if name == "h" else None)
    sizes = zip(x.shape[::-1], y.shape[::-1], strict=False)
    if x.ndim > y.ndim or any(own not in (1, wanted) for own, wanted in sizes):
        raise ValueError(
            f"{name} has shape {list(x.shape)}, which does not broadcast to y's {list(y.shape)}"
        )
    if check:
        check_finite(name, x)
    return x.to(y.device, y.dtype if x.is_complex() else y.real.dtype)
