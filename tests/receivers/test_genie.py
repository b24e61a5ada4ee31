"""The genie that is told a covariance."""

import numpy as np
import pytest
import torch

import sblnet
from sblnet import Ofdm, Scenario
from sblnet.core.seeds import generator

SMALL = Ofdm(16, "2-6", pilot_tones=[1], cyclic_prefix=4)
REAL = Ofdm(16, "2-6", cyclic_prefix=4, real=True)
BUSY = {"kind": "appliances", "rates": 0.03}


def covariances(batch):
    frames, symbols, size = batch.y.shape
    return batch.covariance(torch.arange(frames * symbols)).view(frames, symbols, size, size)


@pytest.mark.parametrize("noise", [BUSY, {"kind": "mains", "sample_rate": 3e3}], ids=str)
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_llrs_are_those_of_the_dense_gaussian_likelihood(noise, modulation):
    ofdm = Ofdm(16, "2-6", pilot_tones=[1], cyclic_prefix=4, modulation=modulation)
    link = Scenario(ofdm, noise, {"kind": "multipath", "length": 3}, symbols=3, snr_over="n0")
    batch = link.draw(2, 8, generator(0), torch.complex128)
    llr = link.detect(sblnet.receiver("genie", ofdm), batch).llr.unflatten(-1, (5, -1))
    points, bits = np.array(ofdm.constellation.points), ofdm.constellation.bits
    labels = np.arange(len(points))[:, None] >> np.arange(bits)[::-1] & 1
    inverse = np.linalg.inv(covariances(batch))
    for frame, symbol, tone in np.ndindex(2, 3, 5):
        tried = np.tile(batch.sent[frame, symbol], (len(points), 1))
        tried[:, ofdm.data_tones[tone]] = points
        y, h = batch.y[frame, symbol].numpy(), batch.h[frame].numpy()
        rest = np.fft.ifft(y - h * tried, norm="ortho")
        score = -np.einsum("pi,ij,pj->p", rest.conj(), inverse[frame, symbol], rest).real
        one, zero = (
            np.logaddexp.reduce(np.where(labels == bit, score[:, None], -np.inf)) for bit in (1, 0)
        )
        assert np.allclose(llr[frame, symbol, tone], one - zero, atol=1e-6)


def test_a_real_signal_is_matched_on_both_images_of_a_tone():
    batch = Scenario(REAL, BUSY, symbols=3).draw(2, 0, generator(0), torch.complex128)
    covariance = covariances(batch).real.numpy()
    tones = np.fft.ifft(np.eye(16), norm="ortho")[2:7]
    weights = tones.conj() @ np.linalg.inv(covariance)
    matched = (weights * tones).sum(-1) * batch.sent[..., 2:7].numpy()
    matched += (weights @ batch.noise[..., None].numpy())[..., 0]
    expected = -(8**0.5) * np.stack([matched.real, matched.imag], -1).reshape(2, 3, -1)
    out = sblnet.receiver("genie", REAL)(batch.y, sent=batch.sent, covariance=covariance)
    assert np.allclose(out.llr, expected)
    assert out.impulses.dtype == torch.float64


@pytest.mark.parametrize("ofdm", [SMALL, REAL, Ofdm.preset("g3-fcc")], ids=lambda x: x.modulation)
def test_a_diagonal_covariance_is_a_variance(ofdm):
    batch = Scenario(ofdm, "gm", symbols=3).draw(2, 0, generator(0))
    genie = sblnet.receiver("genie", ofdm)
    white = genie(batch.y, batch.h, sent=batch.sent, variance=batch.variance)
    dense = genie(batch.y, batch.h, sent=batch.sent, covariance=batch.variance.diag_embed())
    torch.testing.assert_close(dense.llr, white.llr, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (torch.eye(8), r"\[..., symbols, 16, 16\]"),
        (torch.eye(16).expand(5, 16, 16), "does not broadcast"),
        (torch.ones(16, 16), "positive definite"),
        (torch.eye(16) * torch.nan, "positive definite"),
    ],
)
def test_a_bad_covariance_is_named(covariance, message):
    y = torch.ones(3, 16, dtype=torch.complex64)
    with pytest.raises(ValueError, match=message):
        sblnet.receiver("genie", SMALL)(y, sent=y, covariance=covariance)


@pytest.mark.parametrize(("ofdm", "background"), [(SMALL, 0), (Ofdm(2048, "1-99"), 0.01)])
def test_there_is_no_bound_without_a_background_or_in_a_huge_window(ofdm, background):
    link = Scenario(ofdm, {"kind": "ringing", "background": background}, symbols=2)
    assert not link.can_tell(sblnet.receiver("genie", ofdm), link.draw(1, 0, generator(0)))
