"""Other ways to solve z = Φe + noise on the null tones.

Each takes Φ [M, N], imports what it needs, and returns a function from observations [symbols, M]
to the impulses [symbols, N], all complex128.
"""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sblnet.sbl.dense import Dense
from sblnet.sbl.em import EmRule

Solver = Callable[[Tensor], Tensor]

ITERATIONS = 20
_DENSE_BLOCK = 50  # Symbols that `dense_torch` solves at once.


def textbook(dictionary: Tensor) -> Solver:
    """EM as it is printed, with the N×N inverse, one symbol at a time. ΦᴴΦ is formed once."""
    phi = dictionary.numpy(force=True)
    gram, (tones, size) = phi.conj().T @ phi, phi.shape

    def solve(z: np.ndarray) -> np.ndarray:
        matched, power = phi.conj().T @ z, np.mean(abs(z) ** 2)
        gamma, noise = np.full(size, power), power / 10
        for _ in range(ITERATIONS + 1):
            covariance = np.linalg.inv(gram / noise + np.diag(1 / gamma))
            mean, variance = covariance @ matched / noise, covariance.diagonal().real
            misfit = np.sum(abs(z - phi @ mean) ** 2)
            noise = (misfit + noise * np.sum(1 - variance / gamma)) / tones
            gamma = abs(mean) ** 2 + variance
        return mean

    return _one_by_one(solve)


def dense_torch(dictionary: Tensor) -> Solver:
    """The same EM, batched, with an M×M Cholesky factor but no use of the DFT's structure."""

    def solve(z: Tensor) -> Tensor:
        problem = Dense(dictionary, z)
        return problem.run(problem.start(), EmRule(), ITERATIONS).mean

    return lambda z: torch.cat([solve(block) for block in z.split(_DENSE_BLOCK)])


def ard(dictionary: Tensor) -> Solver:
    """scikit-learn's ARDRegression at its defaults, on real and imaginary parts stacked."""
    from sklearn.linear_model import ARDRegression

    return _stacked(dictionary, lambda phi, z: ARDRegression(fit_intercept=False).fit(phi, z).coef_)


def fastrvm(dictionary: Tensor) -> Solver:
    """fastrvm's sequential SBL, stacked likewise. Its public class takes only square kernels."""
    from fastrvm._sparsebayes_bindings import SparseBayes

    def fit(phi: np.ndarray, z: np.ndarray) -> np.ndarray:
        found, weights = SparseBayes().inference(phi, z), np.zeros(phi.shape[1])
        weights[found["relevant_idx"].ravel().astype(int)] = found["mean"].ravel()
        return weights

    return _stacked(dictionary, fit)


def spgl1(dictionary: Tensor, background: float) -> Solver:
    """spgl1's complex basis pursuit denoising, told the true variance of the `background`."""
    from spgl1 import spg_bpdn

    phi = dictionary.numpy(force=True)
    misfit = np.sqrt(len(phi) * background)

    def solve(z: np.ndarray) -> np.ndarray:
        logging.disable(logging.WARNING)  # It logs every line search that it repeats.
        try:
            return spg_bpdn(phi, z, misfit, iscomplex=True)[0]
        finally:
            logging.disable(logging.NOTSET)

    return _one_by_one(solve)


def _stacked(dictionary: Tensor, fit: Callable[[np.ndarray, np.ndarray], Any]) -> Solver:
    phi = dictionary.numpy(force=True)
    stacked = np.block([[phi.real, -phi.imag], [phi.imag, phi.real]])

    def solve(z: np.ndarray) -> np.ndarray:
        unit = z.std()  # These libraries' thresholds are absolute.
        real, imag = np.split(unit * fit(stacked, np.r_[z.real, z.imag] / unit), 2)
        return real + 1j * imag

    return _one_by_one(solve)


def _one_by_one(solve: Callable[[np.ndarray], np.ndarray]) -> Solver:
    return lambda z: torch.from_numpy(np.stack([solve(row) for row in z.numpy(force=True)]))
