"""Against a separately written transmitter, line and plain modem, where those are to hand."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from sblnet import decode, transmit


@pytest.fixture(scope="module")
def peer(measured):
    script = measured.parent / "modems" / "g3.py"
    if not script.is_file():
        pytest.skip("the outside G3 modem is not distributed with the project")
    return SimpleNamespace(**runpy.run_path(str(script)))


@pytest.mark.parametrize("band", ["g3-cenelec-a", "g3-fcc"])
@pytest.mark.parametrize("mode", ["robust", "dbpsk", "dqpsk", "d8psk"])
def test_each_modem_reads_the_others_frames(peer, band, mode):
    random = np.random.default_rng(0)
    samples, payloads, starts = peer.capture(band, mode, 16, "none", 15, 2, random)
    packets = list(decode(samples, ofdm=band))
    assert [packet.payload for packet in packets] == payloads
    assert abs([packet.start for packet in packets] - starts).max() <= 4  # The filter's delay.
    ours = transmit(payloads[:1], ofdm=band, modulation=mode, symbols=16)
    assert np.allclose(ours, peer.transmit(band, mode, 16, payloads[0]), atol=1e-5)
    assert peer.plain_modem(ours, band, mode, 16, payloads[:1], np.zeros(1, int)) == 1


@pytest.mark.parametrize(
    ("noise", "esn0_db"), [("none", 4), ("gm", 5), ("clicks", 6), ("appliances", 8), ("mains", 13)]
)
def test_nine_frames_in_ten_arrive(peer, noise, esn0_db):
    link = "g3-cenelec-a", "dqpsk", 40
    samples, payloads, _ = peer.capture(*link, noise, esn0_db, 20, np.random.default_rng(7), ppm=50)
    arrived = [packet.payload for packet in decode(samples) if packet.payload]
    assert set(arrived) <= set(payloads)
    assert len(arrived) >= 18
