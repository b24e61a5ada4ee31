import tracemalloc

import numpy as np
import pytest
from scipy import signal
from scipy.interpolate import CubicSpline

import sblnet
from sblnet.bench.machine import threads
from sblnet.cleaning import run
from tests.cleaning.transmitter import MODEMS, Modem, capture, echoes, gaussian, mixture

G3 = "g3-cenelec-a"
MODEM = MODEMS[G3]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(run, "BLOCK", 1)


@pytest.mark.parametrize(
    ("modem", "snr_db", "symbols", "preamble"),
    [
        (MODEM, -5, 40, True),
        (MODEM, 0, 12, False),
        (MODEM, 5, 80, False),
        (MODEM, 15, 40, True),
        (Modem(256, 22, 0, 23, 58), 5, 40, True),
    ],
)
def test_cenelec_noise_falls_by_10_db(modem, snr_db, symbols, preamble):
    noisy, clean, start, steps = capture(modem, 100 + snr_db, snr_db, symbols, preamble)
    result = sblnet.denoise(noisy, ofdm=G3)
    assert modem.gain_db(noisy, result.samples, clean) > 10
    assert modem.errors(result.samples, start, steps) <= modem.errors(noisy, start, steps) / 5
    (frame,) = result.frames
    assert abs(frame.symbols - symbols) <= 1
    assert (frame.start - start + 10) % modem.pitch <= 20


def test_untapered_seams_are_cleaned_at_high_snr():
    modem, energies = Modem(256, 22, 0, 23, 58), np.zeros(2)
    for seed in range(3):
        noisy, clean, start, _ = capture(modem, seed, 20)
        seams = start + modem.pitch * np.arange(40)[:, None] + np.arange(-4, 16)
        cleaned = sblnet.denoise(noisy, ofdm=G3).samples
        energies += [((x - clean)[seams] ** 2).sum() for x in (noisy, cleaned)]
    assert energies[0] > 5 * energies[1]


@pytest.mark.parametrize("preset", ["g3-fcc", "prime", "lin2013"])
def test_other_presets(preset):
    noisy, clean, *_ = capture(MODEMS[preset], 1, 0, 20)
    cleaned = sblnet.denoise(noisy, ofdm=preset).samples
    assert cleaned.dtype == noisy.dtype
    assert MODEMS[preset].gain_db(noisy, cleaned, clean) > 10


@pytest.mark.parametrize(
    ("prefix", "given", "span"),
    [
        (458, {}, slice(57755, 76887)),
        (458, {"start": 67995, "symbols": 6}, slice(67995, 76887)),
        (0, {"start": 57755, "symbols": 10}, slice(57755, 67995)),
    ],
)
def test_fpga_modem_spikes(measured, prefix, given, span):
    before = np.loadtxt(measured / "captures" / "fpga-modem-frame.txt")
    ofdm = sblnet.Ofdm(1024, "80-495", cyclic_prefix=prefix)
    after = sblnet.denoise(before, ofdm=ofdm, **given).samples[span]
    others = abs(before[span]) < 2000
    assert abs(after).max() < 1000
    assert np.linalg.norm((after - before[span])[others]) < 0.15 * np.linalg.norm(after[others])


def test_several_frames_across_blocks(small_blocks):
    rng = np.random.default_rng(2)
    parts, expected = [], []
    for gap, symbols, level in ((700, 45, 1), (37, 9, 0.6), (9000, 30, 3)):
        expected.append((sum(map(len, parts)) + gap, symbols))
        parts += [np.zeros(gap), level * MODEM.frame(rng, symbols)[0]]
    clean = echoes(rng, np.concatenate(parts))
    noisy = clean + 0.4 * mixture(rng, len(clean))
    calls = []
    result = sblnet.denoise(noisy, ofdm=G3, progress=lambda *both: calls.append(both))
    np.testing.assert_allclose(np.array(result.frames)[:, 0], np.array(expected)[:, 0], atol=8)
    assert [frame.symbols for frame in result.frames] == [45, 9, 30]
    assert MODEM.gain_db(noisy, result.samples, clean) > 10
    assert len(calls) > 2
    assert calls[-1] == (len(noisy), len(noisy))
    assert result.changed == (result.samples != noisy).sum() < 0.15 * len(noisy)
    assert result.removed == pytest.approx(((result.samples - noisy) ** 2).sum() / (noisy @ noisy))


@pytest.mark.parametrize(("drift", "start"), [(5e-4, None), (-5e-4, 500)])
def test_follows_a_drifting_clock(drift, start):
    rng = np.random.default_rng(3)
    fine = signal.resample_poly(np.pad(MODEM.frame(rng, 120)[0], 500), 8, 1)
    clean = CubicSpline(np.arange(len(fine)) / 8, fine)(np.arange(34000) * (1 + drift))
    noisy = clean + 0.2 * mixture(rng, len(clean))
    result = sblnet.denoise(noisy, ofdm=G3, start=start)
    assert [frame.symbols for frame in result.frames] == [120]
    assert MODEM.gain_db(noisy, result.samples, clean) > 10


@pytest.mark.parametrize(
    ("up", "down", "sharp"),
    [(5, 2, True), (5, 2, False), (441, 400, True), (441, 400, False), (5, 8, True)],
)
def test_another_sample_rate(up, down, sharp):
    noisy, clean, start, _ = capture(MODEM, 4, 3, 24)
    noisy, clean = (signal.resample_poly(x, up, down) for x in (noisy, clean))
    if sharp:
        noisy = clean + 0.7 * mixture(np.random.default_rng(4), len(clean))
    result = sblnet.denoise(noisy, ofdm=G3, sample_rate=400e3 * up / down)
    assert result.frames[0].start * down / up == pytest.approx(start, abs=8)
    # A lower rate leaves fewer null tones to see the impulses on.
    least = 10 if up > down else 8
    assert Modem(256 * up / down, 0, 0, 23, 58).gain_db(noisy, result.samples, clean) > least


def test_offset_hum_and_carrier_stay_and_do_not_hinder():
    noisy, clean, *_ = capture(MODEM, 5, 5)
    time = np.arange(len(noisy))
    extra = 500 + 100 * np.sin(8e-4 * time) + 5 * np.sin(2.01 * time)
    assert MODEM.gain_db(noisy, sblnet.denoise(noisy + extra, ofdm=G3).samples - extra, clean) > 10


def test_complex_capture_with_a_carrier_offset():
    modem = MODEMS["lin2013"]
    noisy, clean, *_ = capture(modem, 6, 3)
    turn = np.exp(2j * np.pi * 0.4 / 128 * np.arange(len(noisy)))
    cleaned = sblnet.denoise(noisy * turn, ofdm="lin2013").samples
    assert modem.gain_db(noisy, cleaned / turn, clean) > 9


@pytest.mark.parametrize("snr_db", [10, 200])
def test_a_capture_without_impulses_is_hardly_changed(snr_db):
    noisy, *_ = capture(MODEM, 7, snr_db, 20, noise=gaussian)
    # The background's rare outliers may go: a hundredth of its energy at most.
    assert sblnet.denoise(noisy, ofdm=G3).removed < 0.01 * 10 ** (-snr_db / 10) + 1e-5


def test_only_the_given_symbols_change(small_blocks):
    noisy, _, start, _ = capture(MODEM, 8, 0, 90)
    first = start + 35 * MODEM.pitch
    result = sblnet.denoise(noisy, ofdm=G3, start=first, symbols=10)
    changed = np.flatnonzero(result.samples != noisy)
    assert result.frames == [(first, 10)]
    assert first <= changed[0] < first + 100
    assert -100 < changed[-1] - (first + 10 * MODEM.pitch) < 10


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_scale_does_not_matter(scale):
    noisy, clean, *_ = capture(MODEM, 9, 0, 12)
    cleaned = sblnet.denoise((noisy * scale).astype(np.float32), ofdm=G3).samples
    assert MODEM.gain_db(noisy, cleaned / scale, clean) > 10


@pytest.mark.parametrize("receiver", ["sbl-null", "blanking"])
def test_another_receiver(receiver):
    noisy, clean, *_ = capture(MODEM, 10, -5, 20)
    cleaned = sblnet.denoise(noisy, ofdm=G3, receiver=receiver).samples
    assert MODEM.gain_db(noisy, cleaned, clean) > 3
    assert not np.array_equal(cleaned, sblnet.denoise(noisy, ofdm=G3).samples)


@pytest.mark.parametrize("kind", ["silence", "impulses", "carrier", "other layout"])
def test_says_when_there_is_no_frame(kind, tmp_path):
    rng = np.random.default_rng(11)
    samples = {
        "silence": np.zeros(9000),
        "impulses": mixture(rng, 20000),
        "carrier": np.sin(2 * np.pi * 40 / 256 * np.arange(20000)) + 0.1 * mixture(rng, 20000),
        "other layout": capture(MODEMS["prime"], 11, 10, 20)[0],
    }[kind]
    with pytest.raises(ValueError, match="no OFDM frame"):
        sblnet.denoise(samples, tmp_path / "out.npy", ofdm=G3)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"start": -1}, "start must be"),
        ({"start": 2900}, "0 whole symbols"),
        ({"start": 0, "symbols": 11}, "10 whole symbols"),
        ({"symbols": 3}, "--start"),
        ({"receiver": "sbl-ep"}, "sbl-robust"),
        ({"sample_rate": 100e3}, "cannot hold"),
        ({"sample_rate": 1e9}, "limit"),
        ({"channel": 1}, "channel"),
        ({"ofdm": "lin2013"}, "real signal"),
        ({"ofdm": sblnet.Ofdm(256, "23-58")}, "no cyclic prefix"),
        ({"capture": np.full(3000, np.nan)}, "NaN"),
        ({"capture": np.ones(0)}, "no samples"),
        ({"capture": np.ones((2, 3000))}, "one axis"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sblnet.denoise(**{"capture": np.ones(3000), "ofdm": G3, **arguments})


def test_a_file_is_never_held_whole(tmp_path, small_blocks):
    length = 2_000_000
    with (tmp_path / "in.f32").open("wb") as file:
        file.write(capture(MODEM, 12, 0)[0].astype(np.float32).tobytes())
        file.truncate(4 * length)
    source = sblnet.open_capture(tmp_path / "in.f32")
    tracemalloc.start()
    try:
        with threads(1):  # Each thread of a kernel has scratch space of its own.
            sblnet.denoise(source, tmp_path / "out.f32", ofdm=G3, start=0, symbols=30)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (tmp_path / "out.f32").stat().st_size == 4 * length
    assert peak < 2 * length
