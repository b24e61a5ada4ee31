"""The receivers of Lin, Nassar and Evans (IEEE JSAC 31(7), 2013) that need no decoder."""

from torch import Tensor

from sblnet.core.names import check_name
from sblnet.core.options import check_count, check_flag, check_positive
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.null_tones import Estimate, NullTones
from sblnet.sbl.em import EmRule
from sblnet.sbl.sequential import fit_sequentially
from sblnet.sbl.tones import AllTones, KnownTones


class SblNull(Receiver):
    """EM on the null and pilot tones. Each symbol has its own γ and σ².

    Args:
        iterations: M-steps; an E-step follows the last.
        scatter: whether the LLRs also heed the scatter about the constellation (`NullTones`).
    """

    def __init__(
        self, ofdm: Ofdm, *, iterations: int = 20, scatter: bool = False, backend: Backend = "auto"
    ) -> None:
        super().__init__(ofdm, backend=backend)
        self.iterations = check_count("iterations", iterations)
        self.null = NullTones(ofdm, backend, scatter)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        return self.null.detection(y, h, *self.null.solve(self._estimate, y, h))

    def _estimate(self, problem: KnownTones) -> Estimate:
        return self.null.estimate(problem.run(problem.start(), EmRule(), self.iterations))


class SblAll(SblNull):
    """EM on all tones, with the data symbols as free parameters.

    Args:
        iterations: M-steps on all tones.
        start: "warm" goes on from as many iterations of `sbl-null`; "cold" starts at γ = P.
        scatter: whether the LLRs also heed the scatter about the constellation (`NullTones`).
    """

    def __init__(
        self,
        ofdm: Ofdm,
        *,
        iterations: int = 20,
        start: str = "warm",
        scatter: bool = False,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(ofdm, iterations=iterations, scatter=scatter, backend=backend)
        self.start = check_name("start", start, ["warm", "cold"])

    def _estimate(self, problem: KnownTones) -> Estimate:
        everything, first = AllTones(problem), problem.start()
        if self.start == "warm":
            first = problem.run(first, EmRule(), self.iterations)
            posterior = everything.expect(first.gamma, first.noise, first)
        else:
            posterior = everything.start()
        # Free symbols fit the data tones exactly, so this model's own variance collapses. The
        # known tones' variance stands, since nothing has been observed beyond them.
        _, variance = self.null.estimate(first)
        return everything.run(posterior, EmRule(), self.iterations).mean, variance


class SblSequential(Receiver):
    """Sequential SBL on the known tones: each step adds, re-estimates or deletes one impulse.

    Args:
        iterations: the most steps for a symbol. Left out, it is two for each known tone.
        tolerance: a symbol is done once no step raises its log likelihood by this many nats.
        known_noise: whether a call is given the true noise as `variance=`, in place of learning σ².
            That is one number for the background, or the variance of each sample, of which each
            symbol's least is taken.
        scatter: whether the LLRs also heed the scatter about the constellation (`NullTones`).
    """

    def __init__(
        self,
        ofdm: Ofdm,
        *,
        iterations: int | None = None,
        tolerance: float = 2.0,
        known_noise: bool = False,
        scatter: bool = True,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(ofdm, backend=backend)
        most = 2 * len(ofdm.known_tones) if iterations is None else iterations
        self.iterations = check_count("iterations", most)
        self.tolerance = check_positive("tolerance", tolerance)
        self.oracle = ("variance",) if check_flag("known_noise", known_noise) else ()
        self.null = NullTones(ofdm, backend, scatter)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        known = [x.amin(-1).reshape(-1, 1).double() for x in oracle.values()]
        return self.null.detection(y, h, *self.null.solve(self._estimate, y, h, *known))

    def _estimate(self, problem: KnownTones, noise: Tensor | None = None) -> Estimate:
        return self.null.estimate(fit_sequentially(problem, noise, self.tolerance, self.iterations))
