"""The E-step by a Cholesky factor, for a dictionary with no structure."""

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl.em import SILENCE, Posterior, Problem


def solve_dense(covariance: Tensor, dictionary: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """C⁻¹z [rows, M] and diag(ΦᴴC⁻¹Φ) [rows, N], for C [rows, M, M], Φ [M, N] and z [rows, M]."""
    factor = torch.linalg.cholesky_ex(covariance).L
    whitened = torch.linalg.solve_triangular(factor, dictionary, upper=False)
    half = torch.linalg.solve_triangular(factor, z[..., None], upper=False)
    x = torch.linalg.solve_triangular(factor.mH, half, upper=True)[..., 0]
    return x, power(whitened).sum(-2)


def covariance_of(dictionary: Tensor, gamma: Tensor, noise: Tensor) -> Tensor:
    """C = ΦΓΦᴴ + σ²I, [rows, M, M], for Φ [M, N], γ [rows, N] and σ² [rows, 1]."""
    identity = torch.eye(len(dictionary), dtype=noise.dtype, device=noise.device)
    return (dictionary * gamma[:, None]) @ dictionary.mH + noise[..., None] * identity


class Dense(Problem):
    """Observations z [rows, M] on a dictionary [M, N] of the same dtype, both of order 1."""

    def __init__(self, dictionary: Tensor, z: Tensor) -> None:
        self.dictionary, self.z = dictionary, z
        self.power = power(z).mean(-1, keepdim=True).clamp_min(SILENCE)
        self.shape, self.real = (dictionary.shape[0], dictionary.shape[1]), not z.is_complex()

    def expect(self, gamma: Tensor, noise: Tensor, previous: Posterior | None = None) -> Posterior:
        x, s = solve_dense(covariance_of(self.dictionary, gamma, noise), self.dictionary, self.z)
        misfit = noise.square() * power(x).sum(-1, keepdim=True)
        return Posterior(gamma, noise, x @ self.dictionary.conj(), s, misfit)
