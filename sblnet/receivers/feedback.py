"""The decision-feedback receiver of Lin, Nassar and Evans (IEEE JSAC 31(7), 2013)."""

from collections.abc import Callable
from functools import partial

from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.options import check_count
from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.kernels.backend import Backend
from sblnet.link.code import Code, check_code
from sblnet.link.ofdm import Ofdm, chain_axis
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.null_tones import NullTones
from sblnet.sbl.em import EmRule

_REACH = 2  # Neighbours to either side from which differential PSK takes a tone's gain.


class SblFeedback(Receiver):
    """`sbl-null`, with the decoder's decisions as a Gamma hyperprior on the impulses.

    Each round decodes the frame and takes the signal so decided off the input. What is left, ẽ,
    sets a = ½ and b = |ẽ|²/2 afresh, and EM goes on from where it was.

    Args:
        code: the code; a frame is one code word.
        iterations: M-steps before the first round.
        rounds: decodings inside the receiver.
        round_iterations: M-steps in each round.
        scatter: whether the LLRs also heed the scatter about the constellation (`NullTones`).
    """

    def __init__(
        self,
        ofdm: Ofdm,
        *,
        code: Code,
        iterations: int = 20,
        rounds: int = 4,
        round_iterations: int = 10,
        scatter: bool = False,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(ofdm, backend=backend)
        self.code = check_code(code)
        self.iterations = check_count("iterations", iterations)
        self.rounds = check_count("rounds", rounds)
        self.round_iterations = check_count("round_iterations", round_iterations, 1)
        self.null = NullTones(ofdm, backend, scatter)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        return self.guided(y, h, partial(self._decided, y, h))

    def guided(self, y: Tensor, h: Tensor, decide: Callable[[Detection], Tensor]) -> Detection:
        """`detect` with any decoder: `decide` turns a round's outcome into the signal in `y`."""
        problems = list(self.null.problems(y, h))
        posteriors = [
            problem.run(problem.start(), EmRule(), self.iterations) for problem in problems
        ]
        for _ in range(self.rounds):
            signal = decide(self.null.detection_of(y, h, posteriors))
            for at, left in enumerate(self.null.blocks((y - signal).flatten(0, 1), y)):
                rate = power(to_samples(left)).double() / 2
                rule = EmRule(hyperprior=(rate.new_full((), 0.5), rate))
                posteriors[at] = problems[at].run(posteriors[at], rule, self.round_iterations)
        return self.null.detection_of(y, h, posteriors)

    def _decided(self, y: Tensor, h: Tensor, detection: Detection) -> Tensor:
        llr, impulses = detection
        bits = self.code.decode(llr, backend=self.backend, check=False)
        coded = self.code.encode(bits, llr.shape[-1], check=False)
        decided = self.ofdm.map(coded, y.dtype, check=False)
        if self.ofdm.differential:
            return self._anchored(decided, y - to_tones(impulses), h)
        return h * decided

    def _anchored(self, decided: Tensor, cleaned: Tensor, h: Tensor) -> Tensor:
        """The received differential signal, with each tone's gain taken from its neighbours.

        One wrong step turns all the `decided` phases after it, and `h` may be unknown.
        """
        ofdm = self.ofdm
        axis = chain_axis(ofdm)
        points = ofdm.data(decided)
        gains = (ofdm.data(cleaned) * points.conj()).movedim(axis, -1)
        total, count = (
            pad(x, (_REACH, _REACH)).unfold(-1, 2 * _REACH + 1, 1).sum(-1)
            for x in (gains, gains.real.new_ones(gains.shape[-1]))
        )
        data = (total / count).movedim(-1, axis) * points
        return ofdm.place(data, ofdm.data_tones) + h * ofdm.pilots(h)
