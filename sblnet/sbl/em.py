"""One step of sparse Bayesian learning for z = Φw + noise, with w_n of variance γ_n.

With C = ΦΓΦᴴ + σ²I, a step needs only q = ΦᴴC⁻¹z and s = diag(ΦᴴC⁻¹Φ). A `Problem` computes
them (the E-step), and a rule turns them into the next γ and σ² (the M-step). All of it is in
double precision: the condition number of C is the impulse-to-noise ratio, beyond single's reach.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core.tensors import has_values, power
from sblnet.sbl.loop import iterate

FLOOR = 1e-10
"""The least σ², relative to the power of the observation and of the prior. C stays invertible."""

FIRST_NOISE_SHARE = 0.1
"""σ² at the start, over P."""

SILENCE = 2.0**-104
"""The least P: the rounding of an observation that was scaled to a peak near 1."""


class Posterior(NamedTuple):
    """The hyperparameters, and the weights' posterior at them; a row for each observation.

    Attributes:
        gamma: the prior variances γ, [rows, N].
        noise: the noise variance σ², [rows, 1].
        q: ΦᴴC⁻¹z, [rows, N].
        s: the diagonal of ΦᴴC⁻¹Φ, [rows, N].
        misfit: ‖z − Φμ‖², [rows, 1].
    """

    gamma: Tensor
    noise: Tensor
    q: Tensor
    s: Tensor
    misfit: Tensor

    @property
    def mean(self) -> Tensor:
        """The posterior mean μ, [rows, N]."""
        return self.gamma * self.q

    @property
    def determined(self) -> Tensor:
        """How far the data and not the prior fix each weight, from 0 to 1, [rows, N]."""
        return (self.gamma * self.s).clamp(0, 1)

    @property
    def variance(self) -> Tensor:
        """The posterior variances Σ_nn, [rows, N]."""
        return self.gamma * (1 - self.determined)


Belief = Posterior
"""Its name in release 0.1.0."""


class Problem:
    """Rows of observations on one dictionary, whose rows have a mean squared norm of 1.

    Attributes:
        shape: (M, N) of the dictionary.
        power: P = mean |z|² of each row, positive, [rows, 1].
        real: whether the weights and the noise are real.
    """

    shape: tuple[int, int]
    power: Tensor
    real: bool

    def expect(self, gamma: Tensor, noise: Tensor, previous: Posterior | None = None) -> Posterior:
        """The E-step at γ [rows, N] and σ² [rows, 1]. `previous` is that of the step before."""
        raise NotImplementedError

    def start(self, noise: Tensor | None = None) -> Posterior:
        """The posterior at γ = P, and at σ² = P/10 unless `noise` gives it."""
        gamma = self.power.expand(-1, self.shape[1])
        return self.expect(gamma, first_noise(self, gamma, noise))

    def floored(self, gamma: Tensor, noise: Tensor) -> Tensor:
        """σ² [rows, 1], raised where it would leave C singular to working precision."""
        return noise.maximum(FLOOR * (self.power + gamma.mean(-1, keepdim=True)))

    def run(self, posterior: Posterior, rule: "EmRule", iterations: int) -> Posterior:
        """The posterior after `iterations` steps of EM."""
        return iterate(partial(step, self), posterior, repeat(rule, iterations))


def first_noise(problem: Problem, gamma: Tensor, noise: Tensor | None) -> Tensor:
    """σ² [rows, 1] at the start: `noise` if it is given, and else a share of P."""
    return problem.floored(gamma, FIRST_NOISE_SHARE * problem.power if noise is None else noise)


Rule = Callable[[Problem, Posterior], tuple[Tensor, Tensor]]
"""An M-step: it gives the next γ and σ²."""


def step(problem: Problem, posterior: Posterior, rule: Rule) -> Posterior:
    """An M-step by `rule`, then an E-step. Classic, sequential and unfolded SBL all take it."""
    gamma, noise = rule(problem, posterior)
    return problem.expect(gamma, problem.floored(gamma, noise), posterior)


@dataclass(frozen=True)
class EmRule:
    """The M-step of EM.

    Attributes:
        hyperprior: the shape a and rate b of a Gamma prior on each 1/γ; both broadcast to γ.
        learn_noise: whether σ² is updated, or known.
    """

    hyperprior: tuple[Tensor, Tensor] | None = None
    learn_noise: bool = True

    def __call__(self, problem: Problem, posterior: Posterior) -> tuple[Tensor, Tensor]:
        determined, noise = posterior.determined, posterior.noise
        gamma = posterior.gamma * (posterior.gamma * power(posterior.q) + (1 - determined))
        if self.hyperprior is not None:
            shape, rate = self.hyperprior
            gamma = (gamma + 2 * rate) / (1 + 2 * shape)
        if self.learn_noise:
            noise = (posterior.misfit + noise * determined.sum(-1, keepdim=True)) / problem.shape[0]
        return gamma, noise


def settle(
    problem: Problem, posterior: Posterior, rule: Rule, limit: int
) -> tuple[Posterior, Tensor]:
    """Step until `rule` leaves every row as it is, or `limit` times. This waits for the device.

    Returns:
        The last posterior, and the steps [rows] that changed each row.
    """

    def counted(
        state: tuple[Posterior, Tensor, Tensor], rule: Rule
    ) -> tuple[Posterior, Tensor, Tensor]:
        old, steps, _ = state
        new = step(problem, old, rule)
        moved = (new.gamma != old.gamma).any(-1) | (new.noise != old.noise).any(-1)
        return new, steps + moved, moved

    steps = torch.zeros_like(posterior.noise[:, 0], dtype=torch.int64)
    posterior, steps, _ = iterate(
        counted,
        (posterior, steps, steps),
        repeat(rule, limit),
        done=lambda state: has_values(state[2]) and not state[2].any(),
    )
    return posterior, steps
