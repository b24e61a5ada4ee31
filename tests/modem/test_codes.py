from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sblnet.link.convolutional import bcjr, viterbi
from sblnet.modem import coding, frame, reed_solomon
from sblnet.modem.bands import BANDS
from sblnet.modem.demodulator import Attempt
from sblnet.modem.header import Header, pack, passes_check, unpack
from sblnet.modem.verdicts import judge_payload

CENELEC, FCC = BANDS.values()


def test_the_published_vectors():
    sequence = np.packbits(coding.pn(np.arange(128))).tobytes()
    assert sequence.hex() == "0ef2c902262eb60cd4e7b42afa51b8fe"
    assert reed_solomon.generator(8).tolist() == [1, 227, 44, 178, 71, 172, 8, 224, 37]
    assert frame.mac_crc(b"123456789") == bytes.fromhex("c331")
    assert (frame.capacity("dbpsk", 40, 36), frame.capacity("robust", 40, 36)) == (73, 13)
    assert [len(frame.header_section(band).carrying) for band in (CENELEC, FCC)] == [13, 12]


@pytest.mark.parametrize(
    ("band", "symbols", "sent"),
    [(CENELEC, 20, "00 85 3F 1C 80"), (FCC, 10, "00 42 0A FF FF FF 10 1D 80")],
)
def test_the_published_headers(band, symbols, sent):
    header = Header("data, reply expected", "dqpsk", symbols, band.full_tone_map, 1)
    bits = pack(band, header)
    assert np.packbits(bits).tobytes() == bytes.fromhex(sent)
    assert passes_check(band, bits)
    assert unpack(band, bits) == header
    assert not any(passes_check(band, bits ^ flip) for flip in np.eye(len(bits), dtype=np.uint8))


def test_fcc_sends_its_tone_map_low_byte_first_and_its_ninth_length_bit_early():
    bits = pack(FCC, Header("data", "qpsk", 0x102, 0xABCDEF, 2, 7))
    assert np.packbits(bits).tobytes()[:7] == bytes.fromhex("07 51 02 EF CD AB 00")


def test_the_interleaver_has_the_published_strides_and_is_always_a_permutation():
    row, tone = np.divmod(np.arange(13 * 36), 36)
    moved = (3 * row + 4 * tone) % 13
    assert np.array_equal(coding.interleaver(36, 13), 36 * moved + (5 * tone + 7 * moved) % 36)
    # With 12 tones and 4 rows, 5 + 1·7 is a multiple of 12, so the rows' strides are swapped.
    assert coding.interleaver(12, 4)[1] == 3 * 12 + (5 + 3 * 7) % 12
    for tones in (1, 2, 3, 5, 25, 66):
        for rows in range(1, 30):
            assert sorted(coding.interleaver(tones, rows)) == list(range(tones * rows))


@pytest.mark.parametrize(("parity", "length"), [(8, 13), (16, 239)])
def test_reed_solomon_agrees_with_komm(parity, length):
    komm = pytest.importorskip("komm")
    code, random = komm.ReedSolomonCode(8, parity + 1), np.random.default_rng(0)

    def theirs(data, size):  # komm has the lowest powers first, of the word and within a byte.
        return np.unpackbits(np.pad(data[::-1], (0, size - len(data))), bitorder="little")

    message = random.integers(256, size=length, dtype=np.uint8)
    word = reed_solomon.encode(message, parity)
    assert np.array_equal(theirs(word, 255), code.encode(theirs(message, 255 - parity)))
    word[random.choice(len(word), parity // 2, replace=False)] ^= 0x5B
    ours = theirs(reed_solomon.correct(word, parity)[:-parity], 255 - parity)
    assert np.array_equal(ours, komm.BerlekampDecoder(code).decode(theirs(word, 255)))


@given(st.sampled_from([8, 16]), st.integers(0, 239), st.integers(0, 2**32))
def test_reed_solomon_corrects_up_to_half_its_parity_and_gives_only_code_words(parity, size, seed):
    random = np.random.default_rng(seed)
    word = reed_solomon.encode(random.integers(256, size=size, dtype=np.uint8), parity)
    for errors in range(parity // 2 + 3):
        damaged = word.copy()
        places = random.choice(len(word), errors, replace=False)
        damaged[places] ^= random.integers(1, 256, errors, dtype=np.uint8)
        found = reed_solomon.correct(damaged, parity)
        if errors <= parity // 2:
            assert np.array_equal(found, word)
        elif found is not None:
            assert np.array_equal(reed_solomon.encode(found[:-parity], parity), found)


def test_miscorrections_are_refused_and_true_corrections_are_not():
    random, seen = np.random.default_rng(0), Counter()
    word = reed_solomon.encode(random.integers(256, size=247, dtype=np.uint8), 8)
    signs = 2.0 * coding.convolve(np.unpackbits(word)[None]) - 1
    for variance in (0.6, 0.75):
        noise = variance**0.5 * random.standard_normal((300, signs.shape[1]), np.float32)
        llr = 2 / variance * (signs + signs.new_tensor(noise))
        # A receiver that is too sure of itself, so that no word is passed over as hopeless.
        infos = 100 * bcjr(llr, information=True)[1].numpy()
        for own, info, path in zip(llr.numpy(), infos, viterbi(llr).numpy(), strict=True):
            if (found := reed_solomon.correct(np.packbits(path), 8)) is not None:
                believed = judge_payload(8, Attempt(own[None], info[None], None))[1]
                seen[np.array_equal(found, word), believed] += 1
    assert seen[False, False] > 5
    assert seen[False, True] == 0
    assert seen[True, True] > 100
    assert seen[True, False] <= 0.02 * seen[True, True]
