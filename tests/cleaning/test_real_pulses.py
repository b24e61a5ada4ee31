import warnings

import numpy as np
import pytest
from scipy import signal

import sblnet
from tests.cleaning import pulses
from tests.cleaning.transmitter import MODEMS, Modem, capture, gaussian, mixture

G3 = "g3-cenelec-a"
MODEM = MODEMS[G3]


def frame(rng, level, symbols=40):
    return level * np.pad(MODEM.frame(rng, symbols, preamble=True)[0], 1500)


def error_db(clean):
    """In-band error over the signal, after the best gain."""

    def error(samples):
        gain = (samples @ clean) / (clean @ clean)
        return 10 * np.log10(MODEM.in_band(samples / gain - clean) / MODEM.in_band(clean))

    return error


@pytest.mark.parametrize(
    ("kind", "lead_db"),
    [(pulses.clicks, 0), (pulses.ringing, 2), (pulses.chirps, 0), (pulses.bursts, -0.2)],
)
@pytest.mark.parametrize("line", [pulses.coupled, np.asarray], ids=["coupled", "direct"])
def test_against_the_best_limiter(kind, lead_db, line):
    rng = np.random.default_rng(21)
    clean = line(frame(rng, 2.5))
    noisy = clean + line(kind(rng, len(clean)) + gaussian(rng, len(clean)))
    noisy += 0.1 * gaussian(rng, len(clean))
    error = error_db(clean)
    assert (
        error(sblnet.denoise(noisy, ofdm=G3).samples) < pulses.best_limited(noisy, error) - lead_db
    )


def test_pulses_that_the_converter_clipped():
    rng = np.random.default_rng(22)
    clean = frame(rng, 1.0)
    hits = rng.random(len(clean)) < 0.1
    noisy = (clean + gaussian(rng, len(clean)) * np.where(hits, 30, 1)).clip(-4.5, 4.5)
    error = error_db(clean)
    assert error(sblnet.denoise(noisy, ofdm=G3).samples) < pulses.best_limited(noisy, error) + 0.1


def test_a_long_burst_is_turned_down_on_its_own_tones():
    rng = np.random.default_rng(23)
    clean = frame(rng, 4.0)
    hit = np.arange(len(clean)) % 3333 < 900
    pole = 0.93 * np.exp(2j * np.pi * 30 / 256)
    burst = signal.lfilter([3], [1, -pole], gaussian(rng, len(clean))).real
    noisy = clean + gaussian(rng, len(clean)) + burst * hit
    cleaned = sblnet.denoise(noisy, ofdm=G3).samples
    payload = (np.arange(len(clean)) > 4300) & (np.arange(len(clean)) < 14800)
    spectra = [np.fft.rfft(x * hit * payload) for x in (cleaned, clean)]
    bins = np.fft.rfftfreq(len(clean), 1 / 256)
    under, far = (
        np.vdot(spectra[1][band], spectra[0][band]).real / np.linalg.norm(spectra[1][band]) ** 2
        for band in (abs(bins - 30) < 3, abs(bins - 55) < 3)
    )
    assert 0 <= under < far / 3
    assert MODEM.in_band((cleaned - noisy) * ~hit * payload) < 0.1 * MODEM.in_band(clean * payload)


def test_loud_pulses_beside_the_band_go():
    rng = np.random.default_rng(24)
    clean, time = frame(rng, 1.0, 20), np.arange(11000)
    envelope = np.sin(np.pi * (time % 500) / 120) ** 2 * (time % 500 < 120)
    noisy = (
        clean + (20 * envelope * np.cos(2.4 * time))[: len(clean)] + 0.1 * gaussian(rng, len(clean))
    )
    assert np.std(sblnet.denoise(noisy, ofdm=G3).samples - clean) < 0.25 * np.std(noisy - clean)


@pytest.mark.parametrize("seed", [1, 4])
@pytest.mark.parametrize(("preset", "modem"), [*MODEMS.items(), (G3, Modem(256, 22, 0, 23, 58))])
def test_a_clean_signal_stays_as_it_is(preset, modem, seed):
    noisy, *_ = capture(modem, seed, 60, 20, preamble=seed % 2, noise=gaussian)
    with warnings.catch_warnings(action="error"):
        assert sblnet.denoise(noisy, ofdm=preset).removed < 1e-6


WIDE = sblnet.Ofdm(64, "1-26,38-63", cyclic_prefix=16)


def wide_frames(points, gap):
    """Complex frames of `points` [frames, symbols, 52], with `gap` silent samples to each side."""
    tones = np.zeros((*points.shape[:2], 64), complex)
    tones[..., list(WIDE.used_tones)] = points
    symbols = np.fft.ifft(tones, norm="ortho")
    frames = np.concatenate([symbols[..., -16:], symbols], -1).reshape(len(points), -1)
    return np.pad(frames, [(0, 0), (gap, gap)]).ravel()


def test_the_peaks_of_a_quiet_header_and_the_edges_of_frames_are_no_pulses():
    rng = np.random.default_rng(24)
    points = 1j ** rng.integers(4, size=(30, 12, 52))
    points[:, 2] = np.where(rng.random((30, 52)) < 0.3, -0.7, 0.7)
    clean = wide_frames(points, 240)
    noise = 0.25 * mixture(rng, len(clean), real=False)
    left = sblnet.denoise(clean + noise, ofdm=WIDE).samples - clean
    by_symbol = (abs(left) ** 2).reshape(30, 18, 80)[:, 3:15, 16:].mean((0, 2))
    assert by_symbol[2] < 1.2 * np.median(by_symbol)
    assert by_symbol.max() < 0.6 * noise.var()


def test_loud_bursts_do_not_cast_suspicion_on_a_wide_signal():
    rng = np.random.default_rng(26)
    points = 1j ** rng.integers(4, size=(30, 12, 52))
    points[:, :3] *= 0.6
    clean = wide_frames(points, 110)
    place = np.arange(len(clean)) % 700
    noisy = clean + gaussian(rng, len(clean), real=False) * np.where(place < 30, 2.5, 0.1)
    left = sblnet.denoise(noisy, ofdm=WIDE).samples - clean
    assert left[place < 30].var() < 0.3 * 2.5**2
    assert left[(place > 130) & (place < 600)].var() < 1.2 * 0.1**2


@pytest.mark.filterwarnings("ignore:no OFDM frame")
@pytest.mark.parametrize("symbols", [2, 5])
def test_a_short_frame_between_long_gaps_is_no_burst(symbols):
    rng = np.random.default_rng(25)
    clean = wide_frames(1j ** rng.integers(4, size=(12, symbols, 52)), 555)
    noisy = clean + 1e-3 * gaussian(rng, len(clean), real=False)
    change = sblnet.denoise(noisy, ofdm=WIDE, allow_no_frame=True).samples - noisy
    assert change.var() < 1e-6 * clean.var()


def test_frames_beside_a_carrier_in_a_gap_are_no_bursts():
    rng, modem = np.random.default_rng(25), Modem(64, 16, 0, 6, 57, real=False)
    parts = [np.pad(modem.frame(rng, 12)[0], (0, rng.integers(150, 900))) for _ in range(12)]
    clean = np.concatenate(parts)
    keyed = 0.1 * (np.arange(len(clean)) % 2900 < 2000)
    noisy = clean + keyed + 0.01 * gaussian(rng, len(clean), real=False)
    assert sblnet.denoise(noisy, ofdm=sblnet.Ofdm(64, "6-57", cyclic_prefix=16)).removed < 1e-3


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ((128, "33-104", 16), "prefix seems to be 32 samples, not 16"),
        ((128, "33-104", 40), "prefix seems to be 32 samples, not 40"),
        ((128, "-31:40", 32), "bins 33-104, not 0-40,97-127; those look fftshifted"),
        ((128, "33-70", 32), "bins 33-104, not 33-70"),
        ((256, "66-208", 32), "FFT size seems to be 128, not 256"),
    ],
)
def test_a_wrong_numerology_is_named(given, said):
    rng = np.random.default_rng(26)
    sent = np.pad(Modem(128, 32, 0, 33, 104, real=False).frame(rng, 80)[0], 500)
    noisy = sent + 0.1 * gaussian(rng, len(sent), real=False)
    layout = sblnet.Ofdm(*given[:2], cyclic_prefix=given[2])
    with pytest.warns(UserWarning, match="numerology|no OFDM frame") as caught:
        sblnet.denoise(noisy, ofdm=layout, allow_no_frame=True)
    assert said in " ".join(str(warning.message) for warning in caught)
