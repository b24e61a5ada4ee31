import io
import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import signal

from sblnet import decode, transmit
from sblnet.modem import frame, scanner
from sblnet.modem.bands import BANDS, MODULATIONS
from sblnet.modem.coding import pn, scramble
from sblnet.modem.header import Header, _check, pack
from sblnet.modem.layout import band_plan
from sblnet.modem.packet import Packet
from sblnet.modem.stream import Resampler
from sblnet.modem.transmitter import Transmitter, waveform

# Each fills 12 symbols of DQPSK in CENELEC-A, so that there is no padding.
PAYLOADS = [np.random.default_rng(seed).bytes(37) for seed in range(8)]
FRAME = 2432 + 25 * 278


def payloads(samples, **options):
    return [packet.payload for packet in decode(samples, **options)]


def statuses(samples, **options):
    return [packet.status for packet in decode(samples, **options)]


@pytest.mark.parametrize("modulation", MODULATIONS)
@settings(max_examples=8)
@given(st.sampled_from(list(BANDS)), st.sampled_from([None, "39-49", "34,50-58"]), st.data())
def test_every_mode_makes_the_round_trip(modulation, ofdm, mask, data):
    band = band_plan(ofdm, mask)
    options = {
        "tone_map": data.draw(st.none() | st.integers(1, band.full_tone_map)),
        "blocks": data.draw(st.integers(1, band.most_blocks)),
        "expects_reply": data.draw(st.booleans()),
        "pdc": data.draw(st.integers(0, 255)),
        "mac_crc": data.draw(st.booleans()),
    }
    try:
        sender = Transmitter(band, modulation, **options)
    except ValueError:
        assume(False)
    size = data.draw(st.integers(0, sender.capacity))
    payload = np.random.default_rng(size).bytes(size)
    sent = [payload, data.draw(st.sampled_from(["ack", "nack"]))]
    samples = transmit(sent, ofdm=ofdm, mask=mask, modulation=modulation, gap=0, **options)
    first, reply = decode(samples, ofdm=ofdm, mask=mask)
    padded = first.payload[:-2] if options["mac_crc"] else first.payload
    assert padded == payload.ljust(len(padded), b"\0")
    assert first.crc_ok or not options["mac_crc"]
    assert (first.header, first.start, first.corrected) == (sender.header(payload), 0, 0)
    assert (reply.header.kind, reply.payload, reply.status) == (sent[1], None, "ok")
    assert (reply.start, reply.end) == (first.end, len(samples))


@pytest.mark.parametrize(
    ("noise", "esn0_db"), [("gaussian", 3.5), ("gm", 5), ("clicks", 6), ("mains", 12)]
)
def test_unfolded_gets_frames_that_the_plain_modem_loses(noise, esn0_db):
    front_end = None if noise == "gm" else {"filter": True, "noise_db": -25}
    line = {"noise": noise, "snr_db": esn0_db, "snr_over": "n0", "front_end": front_end}
    samples = transmit(PAYLOADS, **line, symbols=40, clock_ppm=50)
    assert [payload and payload[:37] for payload in payloads(samples)] == PAYLOADS
    assert statuses(samples, receiver="conventional").count("ok") <= len(PAYLOADS) / 2


@pytest.mark.parametrize("receiver", ["blanking", "sbl-null", "sbl-feedback", "sbl-turbo"])
def test_other_receivers_clean_the_frames_too(receiver):
    samples = transmit(PAYLOADS[:2], noise="gm", snr_db=11, snr_over="n0")
    assert payloads(samples, receiver="conventional") == [None, None]
    assert payloads(samples, receiver=receiver) == PAYLOADS[:2]


@pytest.mark.parametrize(("modulation", "ppm"), [("robust", 50), ("coherent-robust", -100)])
def test_the_clock_is_followed_through_the_longest_frame(modulation, ppm):
    options = {"modulation": modulation, "symbols": 450, "blocks": 2, "clock_ppm": ppm}
    samples = transmit(b"far", ofdm="g3-fcc", **options, noise="gm", snr_db=-2, snr_over="n0")
    (packet,) = decode(samples, ofdm="g3-fcc")
    assert packet.payload.rstrip(b"\0") == b"far"
    assert packet.clock_ppm == pytest.approx(ppm, abs=0.5)


def test_echoes_are_equalised_and_the_snr_is_measured():
    channel = {"kind": "taps", "taps": [0.5, 0, 0, 0, 0.8, 0, 0, 0, 0, 0, 0, -0.3]}
    samples = transmit(PAYLOADS[:3], modulation="8psk", channel=channel, snr_db=20, snr_over="n0")
    gain = np.mean(abs(np.fft.rfft(channel["taps"], 256)[23:59]) ** 2)
    packets = list(decode(samples))
    assert [packet.payload[:37] for packet in packets] == PAYLOADS[:3]
    for packet in packets:
        assert packet.snr_db == pytest.approx(20 + 10 * np.log10(gain), abs=0.6)


def test_a_channel_that_turns_within_a_frame_is_left_to_differential_detection():
    clean = signal.hilbert(transmit(PAYLOADS[0], symbols=40))
    turned = clean * np.exp(1j * np.sin(np.arange(len(clean)) * 2 * np.pi / 8000))
    assert payloads(turned)[0][:37] == PAYLOADS[0]


def test_preambles_are_found_beside_a_carrier_and_hum_at_any_scale():
    clean = transmit(PAYLOADS[0], snr_db=20).astype(float)
    time = 2 * np.pi * np.arange(len(clean))
    noisy = clean + 10 * np.sin(0.157 * time) + 100 * np.sin(time / 8000)
    for scale in (1e-200, 1e200):
        assert [(one.start, one.payload) for one in decode(scale * noisy)] == [(0, PAYLOADS[0])]


@pytest.mark.parametrize(("rate", "up", "down"), [(192e3, 12, 25), (2.048e6, 128, 25)])
def test_any_sufficient_sample_rate(rate, up, down):
    samples = signal.resample_poly(transmit(PAYLOADS[:2], snr_db=15), up, down)
    first, second = decode(samples, sample_rate=rate)
    assert [first.payload, second.payload] == PAYLOADS[:2]
    assert second.time == pytest.approx((FRAME + 2000) / 400e3, abs=3e-6)
    assert second.start == round(second.time * rate)


def test_resampling_does_not_depend_on_the_blocks():
    time = np.arange(30_000)
    wave, resample = np.sin(2 * np.pi * 70e3 * time / 1e6), Resampler(BANDS["g3-cenelec-a"], 1e6)
    pieces = [resample(piece) for piece in np.split(wave, [1, 7, 5000, 5001, 20_000])]
    found = np.concatenate([*pieces, resample(wave[:0], last=True)])
    assert len(found) == 12_000
    assert abs(found - np.sin(2 * np.pi * 70e3 * time[:12_000] / 400e3))[20:-20].max() < 1e-3


def test_frames_at_the_edge_of_a_stretch_come_once():
    one, edge = transmit(PAYLOADS[0]), scanner.STRETCH - 2432
    for start in (edge - 5000, edge - 1, edge, edge + 256):
        found = decode(np.pad(one, (start, 0)), receiver="conventional")
        assert [(packet.start, packet.payload) for packet in found] == [(start, PAYLOADS[0])]


def test_a_stream_gives_packets_before_it_ends_and_holds_no_more_as_it_goes_on():
    piece = np.pad(transmit(PAYLOADS[0], snr_db=10), (0, 100_000)).tobytes()
    stream, held = io.BytesIO(piece * 30), []
    tracemalloc.start()
    try:
        for packet in decode(stream, datatype="rf32_le"):
            assert packet.payload == PAYLOADS[0]
            assert stream.tell() < 4 * (packet.start + 2**19)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert len(held) == 30
    assert max(held[15:]) < max(held[:15]) + 2**21


def test_the_frames_before_a_fault_in_a_stream_still_come():
    stream = io.BytesIO(np.append(transmit(PAYLOADS[0]), np.float32("nan")).tobytes())
    packets = decode(stream, datatype="rf32_le")
    assert next(packets).payload == PAYLOADS[0]
    with pytest.raises(ValueError, match=f"sample {FRAME} is nan"):
        next(packets)


@pytest.mark.parametrize("noise", ["gaussian", "gm", "appliances", "mains", "carriers"])
def test_noise_alone_gives_no_packet(noise):
    assert not list(decode(transmit(["ack", "ack"], gap=400_000, noise=noise, snr_db=-150)))


@pytest.mark.parametrize("receiver", ["conventional", "unfolded"])
def test_the_word_of_zeros_is_a_payload_only_if_it_was_sent(receiver):
    zeros = np.packbits(pn(np.arange(8 * 37))).tobytes()  # Scrambling cancels it.
    samples = transmit(zeros)
    assert payloads(samples, receiver=receiver) == [zeros]
    # Silence, or a steady tone that turns by whole cycles in a symbol, reads as no steps at all.
    for level in (0, 3):
        samples[6040:] = level * np.sin(2 * np.pi * 44 / 278 * np.arange(len(samples) - 6040))
        assert statuses(samples, receiver=receiver) == ["bad payload"]


def test_a_missing_second_block_is_not_taken_for_zeros():
    samples = transmit(b"half", ofdm="g3-fcc", modulation="dbpsk", blocks=2, symbols=12)
    for missing in (6 * 278 - 100, 6 * 278):
        assert statuses(samples[:-missing], ofdm="g3-fcc", receiver="conventional") == ["cut off"]


@pytest.mark.parametrize(("kept", "where"), [(2000, "preamble or header"), (7000, "payload")])
def test_a_frame_that_is_cut_off_says_so(kept, where):
    (packet,) = decode(transmit(PAYLOADS[0], snr_db=20)[:kept])
    assert (packet.status, packet.payload) == ("cut off", None)
    assert packet.reason == f"the capture ends in its {where}"


@pytest.mark.parametrize("lag", [300, 1000, 7000])
def test_overlapping_frames_say_so(lag):
    first, second = (transmit(payload) for payload in PAYLOADS[:2])
    packets = list(decode(np.pad(first, (0, lag)) + 1.3 * np.pad(second, (lag, 0))))
    assert [packet.start for packet in packets] == pytest.approx([0, lag], abs=2)
    assert packets[0].status == "overlap"
    assert f"{packets[1].time:.6f} s" in packets[0].reason
    assert packets[1].status == "overlap" or packets[1].payload == PAYLOADS[1]


def test_the_wrong_band_is_named():
    cenelec, fcc = transmit(b"x", snr_db=10), transmit(b"x", ofdm="g3-fcc", snr_db=10)
    with pytest.warns(UserWarning, match="Give --preset g3-cenelec-a"):
        assert not any(payloads(cenelec, ofdm="g3-fcc"))
    with pytest.warns(UserWarning, match="Give --preset g3-fcc"):
        assert not any(payloads(fcc, sample_rate=1.2e6))
    with pytest.raises(ValueError, match="The band g3-cenelec-a would fit"):
        decode(cenelec, ofdm="g3-fcc", sample_rate=400e3)


@pytest.mark.parametrize(
    ("field", "value", "reason"),
    [
        (slice(8, 11), [1, 0, 0], "modulation type 4 is not supported"),
        (slice(12, 15), [1, 1, 1], "delimiter type 7 is reserved"),
        (slice(15, 24), 0, "0 symbols of dqpsk cannot hold"),
        (slice(24, 48), 0, "no tone for data"),
    ],
)
def test_a_header_that_makes_no_sense_says_why(field, value, reason):
    band = BANDS["g3-fcc"]
    bits = pack(band, Header("data", "dqpsk", 10, band.full_tone_map, 1))
    bits[field] = value
    bits[58:] = _check(band, bits[:58].tolist())
    samples = waveform(band, band.syncp * frame.header_section(band).points(scramble(bits)[None]))
    (packet,) = decode(samples, ofdm="g3-fcc")
    assert packet.status == "bad header"
    assert reason in packet.reason


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros(0), {}, "no samples"),
        (np.zeros((2, 9)), {}, "one axis"),
        (np.array([0, np.nan]), {}, "sample 1 is nan"),
        (np.zeros(9), {"sample_rate": 96e3}, "cannot hold g3-cenelec-a"),
        (np.zeros(9), {"receiver": "genie"}, "must be told"),
        (np.zeros(9), {"receiver": "mmse"}, "must be told"),
        (np.zeros(9), {"receiver": "blanking", "weights": "x"}, "weights"),
    ],
)
def test_bad_input_is_refused_before_any_packet_is_asked_for(samples, options, message):
    with pytest.raises(ValueError, match=message):
        decode(samples, **options)


def test_the_stored_lines_are_version_1():
    header = Header("data", "dqpsk", 8, 63, 1, 0)
    good = Packet(1000, 9270, 0.0025, "ok", 12.5, -3.0, None, header, b"123456789\xc3\x31", 2)
    nothing = dict.fromkeys(["header", "payload", "corrected"])
    bad = replace(good, status="bad header", reason="why", **nothing)
    stored = (Path(__file__).parents[1] / "formats" / "packets-v1.jsonl").read_text().splitlines()
    assert [json.loads(packet.json()) for packet in (good, bad)] == list(map(json.loads, stored))
