import itertools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch._subclasses.fake_tensor import FakeTensorMode

import sblnet
from sblnet import Code
from sblnet.core.seeds import generator
from sblnet.link import convolutional

CODE = Code(seed=3)
SIONNA = {"gen_poly": ("1111001", "1011011"), "terminate": True, "device": "cpu"}
backends = pytest.mark.parametrize("backend", ["auto", "torch"])


def transmit(frames, symbols, width, spread=1.0, dtype=torch.float32):
    """Bits, coded bits, and their LLRs after BPSK in Gaussian noise."""
    rng = generator("code", frames, symbols, width)
    shape = (frames, CODE.info_bits(symbols * width))
    bits = torch.randint(2, shape, generator=rng, dtype=torch.uint8)
    coded = CODE.encode(bits, width)
    noise = torch.randn(coded.shape, generator=rng, dtype=dtype)
    return bits, coded, 2 * (2.0 * coded - 1 + spread * noise) / spread**2


def word(frames):
    flat = frames.flatten(-2)
    return flat[..., CODE.positions(flat.shape[-1])]


def every_word(length):
    bits = torch.tensor(list(itertools.product([0, 1], repeat=CODE.info_bits(length))))
    return bits.to(torch.uint8), CODE.encode(bits, length)[:, 0].bool()


def enumerated_extrinsic(llr):
    _, coded = every_word(len(llr))
    metrics = torch.where(coded, llr, -llr).clamp(max=0).double()
    others = metrics @ (1 - torch.eye(len(llr), dtype=torch.float64))
    one, zero = (others.masked_fill(coded != bit, -math.inf).logsumexp(0) for bit in (1, 0))
    return one - zero


def test_the_impulse_response_is_171_133():
    sent = word(CODE.encode(torch.ones(1), 14))
    assert ["".join(map(str, sent[k::2].tolist())) for k in range(2)] == [
        f"{0o171:b}",
        f"{0o133:b}",
    ]


@backends
@pytest.mark.parametrize("soft", [True, False])
def test_encoder_and_viterbi_agree_with_komm(backend, soft):
    komm = pytest.importorskip("komm")
    bits, coded, llr = transmit(4, 4, 144)
    theirs = komm.TerminatedConvolutionalCode(
        komm.ConvolutionalCode([[0o117, 0o155]]), bits.shape[1], "zero-termination"
    )
    assert (theirs.encode(bits.numpy()) == word(coded).numpy()).all()
    ours = Code(CODE.seed, soft).decode(llr, backend=backend)
    assert (ours != bits).any()
    if soft:
        assert (
            komm.ViterbiDecoder(theirs, "soft").decode(-word(llr).numpy()) == ours.numpy()
        ).all()
    else:  # Hard decisions tie, so only the distance of the winner is defined.
        heard = (word(llr) > 0).numpy().astype(int)
        winners = komm.ViterbiDecoder(theirs, "hard").decode(heard), ours.numpy()
        assert len({tuple((theirs.encode(x) != heard).sum(1)) for x in winners}) == 1


@backends
def test_encoder_and_decoders_agree_with_sionna(backend):
    conv = pytest.importorskip("sionna.phy.fec.conv")
    bits, coded, llr = transmit(3, 4, 144)
    assert torch.equal(conv.ConvEncoder(**SIONNA)(bits.float()), word(coded).float())
    decided = CODE.decode(llr, backend=backend)
    assert torch.equal(conv.ViterbiDecoder(**SIONNA)(word(llr)), decided.float())
    # Sionna gives LLRs of information bits only. The recursive forms of the code have the same
    # words, with one of our two streams as their information.
    posterior = word(llr + CODE.extrinsic(llr, backend=backend)).unflatten(1, (-1, 2))
    for first, second in ((0, 1), (1, 0)):
        polynomials = SIONNA["gen_poly"][first], SIONNA["gen_poly"][second]
        options = SIONNA | {"gen_poly": polynomials, "rsc": True, "hard_out": False}
        swapped = word(llr).unflatten(1, (-1, 2))[..., [first, second]].flatten(1)
        theirs = conv.BCJRDecoder(**options)(swapped)
        torch.testing.assert_close(posterior[:, :-6, first], theirs, atol=1e-3, rtol=0)


@backends
@pytest.mark.parametrize(("dtype", "error"), [(torch.float32, 3e-5), (torch.float64, 1e-12)])
@pytest.mark.parametrize("scale", [0.01, 2, 39.9, 300, 1e6, 1e28])
def test_decoders_equal_enumeration_on_contradictory_llrs(backend, dtype, error, scale):
    rng = generator("enumeration")
    llr = scale * (2 * torch.rand(3, 1, 30, generator=rng, dtype=dtype) - 1)
    expected = torch.stack([enumerated_extrinsic(frame[0]) for frame in llr])
    found = CODE.extrinsic(llr, backend=backend)
    assert found.dtype == dtype
    torch.testing.assert_close(found[:, 0].double(), expected, rtol=0, atol=error * max(1, scale))
    bits, coded = every_word(30)
    best = (llr[:, 0].double() @ coded.double().T).argmax(1)
    assert torch.equal(CODE.decode(llr, backend=backend), bits[best])


@backends
def test_certain_bits_do_not_round_the_others_away(backend):
    _, coded, llr = transmit(1, 1, 30)
    llr[..., :3] = (2.0 * coded[..., :3] - 1) * torch.tensor([1e30, 1e20, math.inf])
    expected = enumerated_extrinsic(llr[0, 0].clamp(-1e30, 1e30)).clamp(-1e30, 1e30).float()
    found = CODE.extrinsic(llr, backend=backend)[0, 0]
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("strength", [39.99, 40.01, 3e38])
@pytest.mark.parametrize("flipped", [0, 0.05, 0.5])
def test_long_strong_frames_keep_their_range(strength, flipped):
    _, coded, _ = transmit(8, 4, 144)
    flips = torch.rand(coded.shape, generator=generator("flips")) < flipped
    llr = strength * (2.0 * (coded ^ flips) - 1)
    exact = CODE.extrinsic(llr.double(), backend="torch").float()
    torch.testing.assert_close(CODE.extrinsic(llr), exact, rtol=0, atol=1e-5 * min(strength, 1e30))


@given(st.integers(1, 9), st.integers(14, 130), st.sampled_from([0.25, 0.7, 1.2]))
def test_kernels_equal_their_twins_and_ignore_the_batch(symbols, width, spread):
    bits, coded, llr = transmit(3, symbols, width, spread)
    assert torch.equal(CODE.decode(2.0 * coded - 1), bits)
    for code in (CODE, Code(CODE.seed, soft=False)):
        assert torch.equal(code.decode(llr), code.decode(llr, backend="torch", exact=True))
    llr[0] *= 100
    extrinsic, twin = CODE.extrinsic(llr), CODE.extrinsic(llr, backend="torch", exact=True)
    torch.testing.assert_close(extrinsic[1:], twin[1:], rtol=1e-5, atol=3e-4)
    assert torch.equal(CODE.extrinsic(llr[1]), extrinsic[1])


@pytest.mark.parametrize("steps", [289, 384, 385, 577, 1000])
@pytest.mark.parametrize("scale", [1, 1e25])
def test_windows_of_any_length_join_without_a_seam(steps, scale):
    llr = transmit(2, 1, 2 * steps + steps % 2, 0.8)[2]
    for code in (CODE, Code(CODE.seed, soft=False)):
        assert torch.equal(code.decode(scale * llr, backend="torch"), code.decode(scale * llr))
    found, exact = CODE.extrinsic(scale * llr, backend="torch"), CODE.extrinsic(scale * llr)
    torch.testing.assert_close(found / scale, exact / scale, rtol=0, atol=0.05)


@pytest.mark.parametrize("pattern", ["random", "periodic"])
def test_windows_cost_next_to_nothing_with_a_third_of_the_bits_erased(pattern):
    # At this SNR, 2 % more errors is a loss of under 0.02 dB.
    bits, _, llr = transmit(24, 100, 144, 0.56)
    places = torch.arange(14400) if pattern == "random" else CODE.positions(14400)
    llr.flatten(1)[:, places[::3]] = 0
    frames, positions = llr.flatten(1), CODE.positions(14400).numpy()

    def errors(backend):
        posterior = convolutional.bcjr(frames, positions, backend, information=True)[1]
        doubt = torch.where(bits.bool(), -posterior, posterior).sigmoid().sum()
        return (CODE.decode(llr, backend=backend) != bits).sum(), doubt

    for windowed, exact in zip(errors("torch"), errors("auto"), strict=True):
        assert 100 < windowed < 1.02 * exact


def test_windows_cost_next_to_nothing_inside_the_turbo_loop(monkeypatch):
    link = sblnet.Scenario(sblnet.Ofdm.preset("lin2013"), "gm", code=CODE, symbols=30)
    rx = sblnet.receiver("sbl-turbo", link.ofdm, code=CODE, iterations=6)
    batch, bcjr = link.draw(4, -16.5, generator("turbo")), convolutional.bcjr
    exact = rx(batch.y).llr
    monkeypatch.setattr(convolutional, "bcjr", lambda llr, order, *_: bcjr(llr, order, "torch"))
    windowed = rx(batch.y).llr
    assert not torch.equal(windowed, exact)
    errors = [(CODE.decode(llr) != batch.bits).sum() for llr in (windowed, exact)]
    assert 50 < errors[0] < 1.02 * errors[1]


@backends
@pytest.mark.parametrize("scale", [2, 300])
def test_the_information_bits_posterior_equals_enumeration(backend, scale):
    llr = scale * torch.randn(2, 30, generator=generator("posterior"), dtype=torch.float64)
    bits, coded = every_word(30)
    metrics = (llr @ word(coded[:, None]).double().T)[..., None]
    one, zero = (metrics.where(bits == bit, -math.inf).logsumexp(1) for bit in (1, 0))
    posterior = convolutional.bcjr(llr, backend=backend, information=True)[1]
    torch.testing.assert_close(posterior, one - zero)
    assert torch.equal(convolutional.viterbi(llr, backend=backend), bits[metrics.argmax(1)[:, 0]])


@backends
def test_batch_axes_padding_and_silence(backend):
    for batch in [(), (0,), (2, 0), (2, 3)]:
        coded = CODE.encode(torch.ones(*batch, 10), 11)
        assert (coded.shape, coded.dtype) == ((*batch, 3, 11), torch.uint8)
        llr = (2 * coded.to(torch.int8) - 1).mT.contiguous().mT
        assert torch.equal(CODE.decode(llr, backend=backend), torch.ones(*batch, 10).byte())
        assert not word(coded)[..., -1].any()
        assert not word(CODE.extrinsic(llr, backend=backend))[..., -1].any()
        assert (CODE.extrinsic(0.0 * llr, backend=backend).abs() < 1e-5).all()


def test_the_interleaver_depends_on_the_seed_alone():
    assert sorted(CODE.positions(500).tolist()) == list(range(500))
    assert not torch.equal(CODE.positions(500), Code(seed=4).positions(500))
    assert Code().positions(8).tolist() == [3, 2, 1, 6, 0, 7, 4, 5]


@pytest.mark.parametrize("width", [20, 600])
def test_bcjr_has_gradients(width):
    llr = transmit(1, 1, width, 0.7, torch.float64)[2].requires_grad_()
    assert torch.autograd.gradcheck(CODE.extrinsic, llr, fast_mode=True)


@pytest.mark.parametrize("mode", [torch.device("meta"), FakeTensorMode()], ids=["meta", "fake"])
def test_no_value_is_read_on_the_host(mode):
    with mode:
        llr = CODE.encode(torch.empty(2, 4), 10).float()
        assert (CODE.decode(llr).shape, CODE.extrinsic(llr).shape) == ((2, 4), (2, 2, 10))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_cuda_agrees_with_the_cpu():
    bits, coded, llr = transmit(3, 4, 144)
    assert torch.equal(CODE.encode(bits.cuda(), 144).cpu(), coded)
    assert torch.equal(CODE.decode(llr.cuda()).cpu(), CODE.decode(llr))
    found = CODE.extrinsic(llr.cuda()).cpu()
    torch.testing.assert_close(found, CODE.extrinsic(llr), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: CODE.info_bits(13), ValueError, "too short"),
        (lambda: CODE.decode(torch.zeros(0, 144)), ValueError, "too short"),
        (lambda: CODE.decode(torch.zeros(144)), ValueError, "shape"),
        (lambda: CODE.decode(torch.full((1, 20), math.nan)), ValueError, "NaN"),
        (lambda: CODE.extrinsic(torch.full((1, 20), math.nan)), ValueError, "NaN"),
        (lambda: CODE.extrinsic(torch.zeros(1, 20) * 1j), TypeError, "real tensor"),
        (lambda: CODE.decode(torch.zeros(1, 20).byte()), TypeError, "signed"),
        (lambda: CODE.decode(torch.zeros(1, 20), backend="gpu"), ValueError, "backend"),
        (lambda: CODE.encode(torch.zeros(60), 144), ValueError, "take 66"),
        (lambda: CODE.encode(torch.full((66,), 2), 144), ValueError, "zeros and ones"),
        (lambda: CODE.encode([0, 1], 16), TypeError, "tensor"),
        (lambda: Code(seed=-1), ValueError, "seed"),
        (lambda: Code(soft="no"), ValueError, "soft"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
