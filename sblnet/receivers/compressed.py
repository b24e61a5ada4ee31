"""The compressed-sensing receiver of Caire, Al-Naffouri and Narayanan (ISIT 2008)."""

from torch import Tensor

from sblnet.core.limits import check_matrix
from sblnet.core.options import check_count
from sblnet.core.tensors import power
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.null_tones import Estimate, NullTones
from sblnet.sbl.pursuit import basis_pursuit, least_squares
from sblnet.sbl.tones import KnownTones


class CsLs(Receiver):
    """Convex (ℓ1) recovery of the impulses' positions on the known tones, then least squares.

    Args:
        iterations: of the convex solver.
        scatter: whether the LLRs also heed the scatter about the constellation (`NullTones`).
    """

    def __init__(
        self, ofdm: Ofdm, *, iterations: int = 60, scatter: bool = True, backend: Backend = "auto"
    ) -> None:
        super().__init__(ofdm, backend=backend)
        self.iterations = check_count("iterations", iterations, 1)
        self.null = NullTones(ofdm, backend, scatter)
        check_matrix("cs-ls", *[len(ofdm.known_tones) // 2] * 2)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        return self.null.detection(y, h, *self.null.solve(self._estimate, y, h))

    def _estimate(self, problem: KnownTones) -> Estimate:
        rough = basis_pursuit(problem, self.iterations)
        # M observations can tell at most M/2 impulses apart.
        return least_squares(problem, power(rough).topk(problem.shape[0] // 2).indices)
