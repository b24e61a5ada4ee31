"""What can come between the all-tone rounds: any decoder, and an extra noise term."""

import pytest
import torch

import sblnet
from sblnet import Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import power, to_samples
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


def randn(name, dtype=torch.complex128):
    return torch.randn(Y.shape, dtype=dtype, generator=generator("loop", name))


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


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_known_extra_noise_costs_nothing_after_a_restart(backend):
    rx, mean = small(OFDM, layers=3, backend=backend), 5 * randn("mean")
    frames = rx.begin(Y + mean, H).run(2)
    frames.set_extra_noise(mean, None)
    frames.restart()
    out, plain = frames.run().detection(), rx.detect(Y, H)
    torch.testing.assert_close(out.llr, plain.llr)
    torch.testing.assert_close(out.impulses, plain.impulses + to_samples(mean))


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_extra_variance_erases_its_tones_and_spares_the_others(backend):
    hit = torch.zeros(Y.shape, dtype=torch.bool)
    hit[:, 3:8, 10:13] = True
    rx, y = sblnet.receiver("sbl-ep", OFDM, backend=backend), Y + 100 * hit * randn("burst")
    frames = rx.begin(y, H)
    frames.set_extra_noise(None, 1e4 * hit.double())
    frames.restart()
    llr, bits = frames.run().detection().llr, OFDM.data(hit).repeat_interleave(2, -1)
    assert llr[bits].abs().max() < 0.2
    told, untold = (((x > 0) != BATCH.coded)[~bits].sum() for x in (llr, rx.detect(y, H).llr))
    assert told < untold / 3
    signal, variance = frames.signal()
    assert power(signal - BATCH.sent)[~hit].mean() < 0.05
    assert variance[hit].min() > 0.9


def test_the_kernel_equals_torch_when_the_state_and_the_extra_noise_change():
    results = []
    for backend in BACKENDS:
        frames = small(OFDM, layers=6, backend=backend).begin(Y, H).run(1)
        frames.set_extra_noise(0.1 * randn("m"), power(randn("w")))
        frames.restart(1)
        state = frames.run(3).state
        frames.state = state._replace(u=0.9 * state.u, rate=0.5 * state.rate)
        frames.run(4).set_extra_noise(None, power(randn("w"))[:, :1])
        results.append((frames.run().detection(), frames.state, frames.tones(), frames.signal()))
    torch.testing.assert_close(*results, rtol=1e-7, atol=1e-8)


def test_a_gradient_reaches_the_extra_noise_after_rounds_on_the_kernel():
    frames = sblnet.receiver("sbl-ep", OFDM, iterations=3).begin(Y, H).run(2)
    with torch.enable_grad():
        variance = power(randn("w")).requires_grad_()
        frames.set_extra_noise(None, variance)
        frames.run().detection().llr.abs().sum().backward()
    assert variance.grad.sum() < 0
