"""Compressed sensing on known tones: ℓ1 recovery of the support, then least squares on it."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.kernels.backend import is_kernel_size, use_kernel
from sblnet.sbl.tones import KnownTones

# ADMM's step, in units of √P. It sets only how fast the solver converges.
_STEP = 4.0
_ROUNDING = 1e-13  # Of double precision, over some hundreds of terms.
_PENALTY = 2  # On each fitted sample, as in Akaike's criterion.


def basis_pursuit(problem: KnownTones, iterations: int) -> Tensor:
    """The e [rows, N] of least ‖e‖₁ with Fe = z, by ADMM. No gradients.

    The fit is exact, and so needs no noise level: the noise lands in small entries, which the
    least squares then leave out. Orthonormal rows make each iteration two FFTs.
    """
    mask = problem.tones.mask(problem.tones.known, problem.samples)
    observed, cut = to_tones(problem.samples.detach()), _STEP * problem.power.detach().sqrt()
    if use_kernel(problem.backend, observed) and is_kernel_size(problem.tones.size):
        from sblnet.kernels.pursuit import admm

        return admm(observed, mask, cut, iterations)
    estimate = dual = torch.zeros_like(observed)
    for _ in range(iterations):
        loose = estimate + to_samples(observed - to_tones(estimate - dual) * mask)
        dual = loose * (cut / power(loose).sqrt().maximum(cut))
        estimate = loose - dual
    return estimate


def least_squares(problem: KnownTones, ranked: Tensor) -> tuple[Tensor, Tensor]:
    """Fit the first few of the samples `ranked` [rows, K], as many as promise the least error.

    Returns:
        The fit [rows, N], and the variance [rows, 1] of the noise and error on an unknown tone.
    """
    (count, size), samples = problem.shape, problem.samples
    lags = problem.tones.lags(samples)
    lags = lags.real if problem.real else lags
    identity = torch.eye(ranked.shape[1], dtype=lags.dtype, device=lags.device)
    # Neighbouring samples look alike on few tones; the ridge only keeps the factor finite.
    gram = lags.take((ranked[:, :, None] - ranked[:, None]) % size) + _ROUNDING * identity
    # The leading blocks of one triangular factor solve every shorter fit too.
    root = torch.linalg.solve_triangular(torch.linalg.cholesky_ex(gram).L, identity, upper=False)
    parts = (root * samples.gather(-1, ranked)[:, None]).sum(-1)
    taken = torch.arange(ranked.shape[1] + 1, device=ranked.device)
    energy = count * problem.power
    left = (energy - pad(power(parts), (1, 0)).cumsum(-1)).maximum(_ROUNDING * energy)
    # The error has covariance σ²G⁻¹, of which σ² for each sample lies on the known tones.
    excess = (pad(power(root).sum(-1), (1, 0)).cumsum(-1) - taken).clamp_min(0)
    variance = left / (count - taken) * (1 + excess / (size - count))
    # The samples were picked for fitting well, which flatters the longer fits.
    best = (variance.log() + taken * (_PENALTY / count)).argmin(-1, keepdim=True)
    values = (root.conj() * (parts * (taken[1:] <= best))[..., None]).sum(-2)
    return torch.zeros_like(samples).scatter(-1, ranked, values), variance.gather(-1, best)
