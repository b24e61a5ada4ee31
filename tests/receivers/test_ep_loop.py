"""Any decoder can come between the all-tone rounds."""

import pytest
import torch

import sblnet
from sblnet import Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import power
from sblnet.receivers.ep.decoder import Feedback
from tests.receivers.test_unfolded import small

OFDM = Ofdm(32, "9-26", pilot_tones=[8], cyclic_prefix=8)
BATCH = Scenario(OFDM, "gm", symbols=11).draw(3, 0.0, generator("loop"), torch.complex128)
Y, H = BATCH.y, BATCH.y.new_ones(3, 1, 32)
BACKENDS = ["auto", "torch"]


@pytest.fixture(autouse=True)
def _no_gradients():
    with torch.no_grad():
        yield


class Told:
    """Knows the bits and the channel, and is done with frame i after `after[i]` rounds."""

    def __init__(self, after):
        self.after, self.shown = torch.tensor(after), []

    def wants(self, rounds, layers):
        return True

    def feedback(self, seen):
        self.shown.append(seen.frames.tolist())
        assert len(seen.tones()[0]) == len(seen.llr()) == len(seen.h) == len(seen.frames)
        prior = 60.0 * BATCH.coded[seen.frames].double() - 30
        h = H[seen.frames].expand(-1, 11, -1)
        return Feedback(prior, h, self.after[seen.frames] <= seen.rounds)

    def llr(self, seen):
        return -seen.llr()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_frame_that_is_done_keeps_its_state(backend):
    rx, decoder = small(OFDM, layers=4, backend=backend), Told([0, 9, 2])
    out = rx.begin(Y, H, decoder).run().detection()
    assert decoder.shown == [[0, 1, 2], [1, 2], [1, 2], [1], [1]]
    for frame, rounds in enumerate([0, 4, 2]):
        alone = rx.begin(Y, H, Told([9] * 3)).run(rounds).detection()
        torch.testing.assert_close([x[frame] for x in out], [x[frame] for x in alone])
    assert not out.impulses[0].any()
    assert ((out.llr[1] < 0) == BATCH.coded[1]).float().mean() > 0.97


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_loop_ends_with_its_last_frame_and_uses_the_decoder_s_channel(backend):
    rx = sblnet.receiver("sbl-ep", OFDM, backend=backend)
    frames = rx.begin(Y, 1j * H, Told([5, 6, 5])).run()
    assert frames.rounds == 6
    left = BATCH.noise - frames.detection().impulses
    assert power(left).sum() < 0.1 * power(BATCH.noise).sum()


def test_one_channel_serves_every_frame():
    rx = sblnet.receiver("sbl-ep", OFDM)
    torch.testing.assert_close(rx.detect(Y, H[0, 0]), rx.detect(Y, H))


def test_a_decoder_s_wrong_shape_is_refused():
    decoder = Told([9] * 3)
    decoder.feedback = lambda seen: Feedback(seen.llr()[:, 1:])
    with pytest.raises(ValueError, match=r"prior has shape \[3, 10, 36\], not \[3, 11, 36\]"):
        sblnet.receiver("sbl-ep", OFDM).begin(Y, H, decoder).run()


def test_the_kernel_equals_torch_when_the_rounds_pause():
    results = []
    for backend in BACKENDS:
        frames = small(OFDM, layers=6, backend=backend).begin(Y, H).run(1).run(4)
        results.append((frames.run().detection(), frames.state, frames.tones()))
    torch.testing.assert_close(*results, rtol=1e-7, atol=1e-8)
