"""Random choices for many runs at once, at a cost that does not grow with their number.

The host draws how many runs take each branch, and the device draws which. So a branch is computed
once, for its own runs alone, and nothing is waited for or uploaded. The runs are as independent
as if each had chosen by itself.
"""

import hashlib
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from sblnet.core import draws

Maker = Callable[[int], Tensor]
"""From a count, that many rows. They may come sorted by the branches that they took."""


class Dice:
    """Parameters [count, 1], and branches, for runs of one `length`."""

    def __init__(self, length: int, generator: torch.Generator, dtype: torch.dtype) -> None:
        self.length, self.generator, self.dtype = length, generator, dtype.to_complex()
        self.time = torch.arange(length, dtype=torch.float64, device=generator.device)
        # Even an accelerator's generator keeps its state on the host, unlike what it draws.
        state = hashlib.sha256(generator.get_state().numpy().tobytes()).digest()
        self._host = np.random.default_rng(int.from_bytes(state))
        self.uniform(1)  # The state must move on, even if no branch draws from it.

    def either(self, count: int, *branches: tuple[float, Maker]) -> Tensor:
        """Rows that each come from one of `branches`, by their chances; sorted by branch."""
        counts = self._host.multinomial(count, [chance for chance, _ in branches]).tolist()
        parts = [make(n) for n, (_, make) in zip(counts, branches, strict=True) if n]
        return torch.cat(parts) if len(parts) > 1 else parts[0]

    def change(self, runs: Tensor, chance: float, how: Callable[[Tensor], Tensor]) -> None:
        """Put each of `runs` through `how` with this `chance`, in place."""
        if count := self._host.binomial(len(runs), chance):
            rows = self.shuffled(len(runs))[:count]
            runs.index_copy_(0, rows, how(runs.index_select(0, rows)))

    def add(self, runs: Tensor, numbers: Sequence[int], make: Maker) -> None:
        """Add rows from `make` to each of `runs`, in place: as many as a pick from `numbers`."""
        picks = self._host.choice(numbers, len(runs))
        if picks.any():
            order = self.shuffled(len(runs))
            owners = torch.cat([order[: (picks > n).sum()] for n in range(picks.max())])
            runs.index_add_(0, owners[self.shuffled(len(owners))], make(len(owners)))

    def shuffled(self, count: int) -> Tensor:
        """The numbers under `count`, in a random order."""
        return self.uniform(count, double=True)[:, 0].argsort()

    def uniform(self, count: int, low: float = 0, high: float = 1, double: bool = False) -> Tensor:
        """Uniform. What is multiplied by the time needs `double`."""
        dtype = torch.float64 if double else self.dtype.to_real()
        return self.time.new_empty(count, 1, dtype=dtype).uniform_(
            low, high, generator=self.generator
        )

    def between(self, count: int, low: float, high: float, double: bool = False) -> Tensor:
        """Uniform on a log scale."""
        return self.uniform(count, math.log(low), math.log(high), double).exp_()

    def chance(self, count: int, probability: float) -> Tensor:
        """True with this `probability`."""
        return self.uniform(count) < probability

    def gaussian(self, count: int) -> Tensor:
        """Complex white runs [count, length] of unit power."""
        return draws.normal((count, self.length), self.generator, self.dtype)
