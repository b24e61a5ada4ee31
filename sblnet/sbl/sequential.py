"""Sequential SBL (Tipping and Faul, 2003): one basis is added, re-estimated or deleted a step."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.kernels.backend import use_kernel
from sblnet.sbl.em import FLOOR, Posterior, Problem, first_noise, settle
from sblnet.sbl.tones import KnownTones


@dataclass(frozen=True)
class SequentialRule:
    """The change of one γ that raises the marginal likelihood most, and then a new σ².

    Attributes:
        tolerance: a row stays as it is once no change gains this much: nats, or half nats if real.
        learn_noise: whether σ² is updated, or known.
    """

    tolerance: float
    learn_noise: bool

    def __call__(self, problem: Problem, posterior: Posterior) -> tuple[Tensor, Tensor]:
        # Rounding can leave s, and below the factor on det C, at or under zero.
        s = posterior.s.maximum(1e-6 / (posterior.gamma.amax(-1, keepdim=True) + posterior.noise))
        fit = power(posterior.q)
        # Moving γ by δ multiplies det C by 1 + δs. At the best δ that is |q|²/s, unless γ hits 0.
        change = ((fit / s - 1) / s).maximum(-posterior.gamma)
        growth = (1 + change * s).clamp_min(1e-30)
        gain, best = (change * fit / growth - growth.log()).max(-1, keepdim=True)
        moves = gain > self.tolerance
        gamma = posterior.gamma.scatter_add(-1, best, change.gather(-1, best) * moves)
        if not self.learn_noise:
            return gamma, posterior.noise
        moved = problem.expect(gamma, problem.floored(gamma, posterior.noise))
        free = (problem.shape[0] - moved.determined.sum(-1, keepdim=True)).clamp_min(1)
        return gamma, torch.where(moves, moved.misfit / free, posterior.noise)


def fit_sequentially(
    problem: KnownTones, noise: Tensor | None, tolerance: float, limit: int
) -> Posterior:
    """Grow a model from nothing, in `limit` steps at most. σ² [rows, 1] is learned if None."""
    rule = SequentialRule(tolerance * (2 if problem.real else 1), learn_noise=noise is None)
    gamma = problem.power.new_zeros(len(problem.power), problem.shape[1])
    noise = first_noise(problem, gamma, noise)
    if use_kernel(problem.backend, problem.samples, noise):
        from sblnet.kernels.sequential import grow

        tensors = (problem.samples, problem.power, noise, problem.tones.lags(noise))
        count = problem.shape[0]
        return Posterior(*grow(*tensors, count, FLOOR, rule.tolerance, rule.learn_noise, limit))
    return settle(problem, problem.expect(gamma, noise), rule, limit)[0]
