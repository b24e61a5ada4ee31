"""What the receivers share that estimate the impulses from the null and pilot tones."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import torch
from torch import Tensor

from sblnet.core.devices import working_memory
from sblnet.core.options import check_flag
from sblnet.core.tensors import to_tones
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection
from sblnet.receivers.residual import above_rounding, scatter_by_symbol, without_pilots
from sblnet.sbl.em import Posterior
from sblnet.sbl.tones import KnownTones, ToneSet

Estimate = tuple[Tensor, Tensor]
"""The impulses [rows, N], and the variance [rows, 1] of the noise left on a data tone."""

# Values of a [rows, N] tensor at once. They fit a core's cache beside the kernel, and the shared
# cache for torch's many small operations.
_KERNEL_BLOCK, _CPU_BLOCK = 2**15, 2**17

# The posterior knows nothing of the chance that the fit has the wrong support. Unlimited, the
# LLRs of one such symbol outvote the rest of a code word.
_LARGEST_LLR = 20.0


class NullTones:
    """The way from received tones to SBL problems, and from their solutions to LLRs.

    Args:
        scatter: whether to raise each symbol's variance to its scatter about the constellation.
            A fit that put an impulse in the wrong place cannot tell from the known tones, but the
            data tones show it. Differential PSK does without, because its `h` may be unknown.
    """

    def __init__(self, ofdm: Ofdm, backend: Backend, scatter: bool) -> None:
        if not ofdm.known_tones:
            raise ValueError(
                "this receiver estimates the noise from null or pilot tones, but the layout has "
                "no known tones: every bin carries data"
            )
        self.ofdm, self.backend = ofdm, backend
        self.scatter = check_flag("scatter", scatter) and not ofdm.differential
        self.tones = ToneSet(ofdm.fft_size, ofdm.known_tones, real=ofdm.real)

    def solve(
        self, solver: Callable[..., tuple[Tensor, ...]], y: Tensor, h: Tensor, *extra: Tensor
    ) -> tuple[Tensor, ...]:
        """Call `solver(problem, *extra)` on blocks of symbols, and join the rows that it returns.

        Args:
            y, h: as in `Receiver.detect`.
            extra: tensors with a row for each symbol.
        """
        blocks = zip(self.problems(y, h), *[self.blocks(x, y) for x in extra], strict=True)
        return _joined([solver(*block) for block in blocks])

    def problems(self, y: Tensor, h: Tensor) -> Iterator[KnownTones]:
        """The problem of each block of symbols, for `y` and `h` as in `Receiver.detect`."""
        for spectrum in self.blocks(without_pilots(self.ofdm, y, h).flatten(0, 1), y):
            yield KnownTones(self.tones, spectrum, self.backend)

    def blocks(self, rows: Tensor, y: Tensor) -> Sequence[Tensor]:
        """`rows`, one for each symbol of `y`, cut as the `problems` are."""
        return rows.split(self._block_rows(y))

    def estimate(self, posterior: Posterior) -> Estimate:
        """The posterior mean. What stays uncertain lies on the data tones, on top of σ²."""
        unknown = self.tones.size - len(self.tones.known)
        return posterior.mean, posterior.noise + posterior.variance.sum(-1, keepdim=True) / unknown

    def detection(self, y: Tensor, h: Tensor, impulses: Tensor, variance: Tensor) -> Detection:
        """Take an `Estimate` off the tones [frames, symbols, N], and demap them."""
        impulses = impulses.to(y.dtype).reshape(y.shape)
        variance = above_rounding(variance, y).reshape(*y.shape[:2], 1)
        cleaned = y - to_tones(impulses)
        if self.scatter:
            variance = variance.maximum(scatter_by_symbol(self.ofdm, cleaned, h))
        return Detection(
            self.ofdm.demap(cleaned, h, variance).clamp(-_LARGEST_LLR, _LARGEST_LLR), impulses
        )

    def detection_of(self, y: Tensor, h: Tensor, posteriors: Iterable[Posterior]) -> Detection:
        """The `detection` for the posterior of each of the `problems`."""
        parts = [(mean.to(y.dtype), variance) for mean, variance in map(self.estimate, posteriors)]
        return self.detection(y, h, *_joined(parts))

    def _block_rows(self, y: Tensor) -> int:
        size = self.tones.size
        if self.tones.has_kernel(self.backend, y):
            return max(16, _KERNEL_BLOCK // size) * torch.get_num_threads()
        if not y.is_cpu:
            return max(working_memory(y.device) // self.tones.row_bytes(y), 1)
        rows = _CPU_BLOCK // size
        if len(self.tones.runs) > 1:  # A Cholesky E-step holds a matrix for each row.
            rows = 32 * rows // max(32, len(self.tones.solved))
        return max(rows, 1)


def _joined(parts: Sequence[tuple[Tensor, ...]]) -> tuple[Tensor, ...]:
    return parts[0] if len(parts) == 1 else tuple(map(torch.cat, zip(*parts, strict=True)))
