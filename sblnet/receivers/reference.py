"""The two ends of the scale: no mitigation at all, and the matched-filter reference."""

from collections.abc import Callable

import torch
from torch import Tensor

from sblnet.core.tensors import check_finite, constant, power, to_samples, to_tones
from sblnet.receivers.base import Detection, Receiver, checked_like
from sblnet.receivers.residual import above_rounding, noise_by_frame

WindowCovariance = Callable[[Tensor], Tensor]
"""From the numbers [W] of FFT windows, counted on through the frames, their E[n·nᴴ] [W, N, N]."""

_CPU_ENTRIES, _ACCELERATOR_ENTRIES = 2**17, 2**24  # Of the covariances that are held at once.


class Conventional(Receiver):
    """No mitigation: the noise is taken as white and Gaussian, at the power seen in the frame."""

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        variance = noise_by_frame(self.ofdm, y, h)
        return Detection(self.ofdm.demap(y, h, variance), torch.zeros_like(y))


class Genie(Receiver):
    """The matched-filter reference: each tone is detected as if all the others were known.

    A call needs the transmitted tones as `sent=`, and is told the noise in one of two ways:

    - `variance=`, the v of each sample of white noise, [..., symbols, N]. Sample n then counts in
      proportion to 1/v_n, so a tone has the SNR |h|²·mean(1/v).
    - `covariance=`, the C = E[n·nᴴ] of each window's samples, [..., symbols, N, N]. For pulses this
      is their places and shapes, but not their amplitudes. A tone whose samples are f has the SNR
      |h|²·fᴴC⁻¹f.
    """

    oracle = ("sent", "variance")

    def forward(
        self,
        y: Tensor,
        h: Tensor | None = None,
        *,
        check: bool = True,
        covariance: Tensor | WindowCovariance | None = None,
        **oracle: Tensor,
    ) -> Detection:
        """Detect as `Receiver.forward` does. A function may stand for a large `covariance`."""
        if covariance is None:
            return super().forward(y, h, check=check, **oracle)
        if "variance" in oracle:
            raise TypeError("Genie takes variance= or covariance=, not both")
        self._check(y, {**oracle, "variance": y})
        if y.numel() == 0:
            return super().forward(y, h, check=check, **oracle, variance=y.real)
        if check:
            check_finite("y", y)
        if not callable(covariance):
            covariance = _by_window(covariance, y)
        gain = y.new_ones(1) if h is None else checked_like("h", h, y, check)
        # Pulses can be 1e6 times the background, which single precision would lose under them.
        gain = gain.to(torch.complex128).expand(y.shape)
        signal = gain * checked_like("sent", oracle["sent"], y, check)
        noise = y - signal
        matched, variance = self._match(to_samples(noise), covariance, check)
        left, variance = (
            self.ofdm.place(x, self.ofdm.used_tones) for x in (matched * variance, variance)
        )
        llr, impulses = self.ofdm.demap(signal + left, gain, variance), to_samples(noise - left)
        impulses = impulses.real.to(y.real.dtype) if self.ofdm.real else impulses.to(y.dtype)
        return Detection(llr.to(y.real.dtype), impulses)

    def _match(
        self, noise: Tensor, covariance: WindowCovariance, check: bool
    ) -> tuple[Tensor, Tensor]:
        """fᴴC⁻¹n and 1/fᴴC⁻¹f of each used tone, [..., used], for noise n [..., N]."""
        ofdm, size = self.ofdm, self.ofdm.fft_size
        tones = torch.eye(size, dtype=noise.dtype, device=noise.device)
        tones = to_samples(tones[constant(ofdm.used_tones, noise)])
        windows = noise.reshape(-1, 1, size)
        if ofdm.real:  # A tone's cosine and sine keep the algebra real, at half the cost.
            tones, windows = torch.cat([tones.real, tones.imag]), windows.real
        step = max(1, (_CPU_ENTRIES if noise.is_cpu else _ACCELERATOR_ENTRIES) // size**2)
        parts = []
        for numbers in torch.arange(len(windows), device=noise.device).split(step):
            matrix = covariance(numbers)
            matrix = (matrix.real if ofdm.real else matrix).to(tones)
            root, failed = torch.linalg.cholesky_ex(matrix)
            if check and failed.any():
                raise ValueError("covariance must be positive definite: noise needs a background")
            # With C = LLᴴ, both forms are inner products of vectors that L⁻¹ has whitened.
            rows = torch.cat([windows[numbers], tones.expand(len(numbers), -1, -1)], 1)
            white = torch.linalg.solve_triangular(root, rows.mT, upper=False).mT
            product = (white[:, 1:] @ white[:, 0, :, None].conj())[..., 0].conj()
            parts.append((product, power(white[:, 1:]).sum(-1)))
        matched, precision = (
            torch.cat(x).view(*noise.shape[:-1], -1) for x in zip(*parts, strict=True)
        )
        if ofdm.real:
            cosine, sine = matched.chunk(2, -1)
            matched, precision = torch.complex(cosine, -sine), torch.add(*precision.chunk(2, -1))
        return matched, precision.reciprocal()

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        signal = h * oracle["sent"]
        noise = to_samples(y - signal)
        precision = above_rounding(oracle["variance"], y).reciprocal()
        variance = precision.mean(-1, keepdim=True).reciprocal()
        left = noise * (precision * variance)
        return Detection(self.ofdm.demap(signal + to_tones(left), h, variance), noise - left)


def _by_window(covariance: Tensor, y: Tensor) -> WindowCovariance:
    """The covariances [..., symbols, N, N] of the windows of `y`, or fewer that broadcast."""
    covariance, size = torch.as_tensor(covariance, device=y.device), y.shape[-1]
    if covariance.shape[-2:] != (size, size):
        raise ValueError(
            f"covariance must have shape [..., symbols, {size}, {size}], "
            f"not {list(covariance.shape)}"
        )
    checked_like("a row of covariance", covariance[..., 0, :], y, False)
    matrices = covariance.reshape(-1, size, size)
    which = torch.arange(len(matrices), device=y.device).view(covariance.shape[:-2])
    which = which.expand(y.shape[:-1]).flatten()
    return lambda windows: matrices[which[windows]]
