"""`unfolded`: its start, its gradients, its shipped weights, and tracing both networks."""

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.autograd import forward_ad

import sblnet
from sblnet import Code, Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import to_tones
from sblnet.sbl.ep.clipping import _clipped
from tests.receivers.test_ep import LIN2013, errors

SMALL = Ofdm(16, "4-11", modulation="16qam")
HEAVY_TAILS = {"kind": "alpha-stable", "alpha": 1.2}
MEASURED = [
    ("mains-narrow", -3.0, 1e-4),
    ("mains-impulses", -3.0, 1e-4),
    ("mains-carrier", -3.0, 2.5e-2),
    ("line-pulses", 3.0, 4e-4),
    ("line-ringing", -3.0, 2.5e-2),
    ("line-carriers", -3.0, 1.2e-4),
]


def small(ofdm=SMALL, **options):
    """A few layers with every parameter away from its start."""
    rx = sblnet.receiver("unfolded", ofdm, weights=None, **{"layers": 2, "hidden": 2, **options})
    with torch.no_grad():
        for index, parameter in enumerate(rx.parameters()):
            parameter += 0.1 * torch.randn(parameter.shape, generator=generator("moved", index))
    return rx


def draw(ofdm=SMALL, code=None, dtype=torch.complex128, frames=1, symbols=2):
    return Scenario(ofdm, "gm", code=code, symbols=symbols).draw(frames, 0.0, generator("u"), dtype)


@pytest.mark.parametrize("hidden", [0, 4])
@pytest.mark.parametrize("code", [None, Code()])
def test_untrained_it_is_the_classic_iteration(hidden, code):
    y = draw(code=code, frames=2, symbols=5).y
    rx = sblnet.receiver("unfolded", SMALL, weights=None, layers=5, hidden=hidden, code=code)
    for count, out in enumerate(rx.by_layer(y, y.new_ones(2, 1, 16)), 1):
        name, options = ("sbl-turbo", {"code": code}) if code else ("sbl-ep", {})
        classic = sblnet.receiver(name, SMALL, iterations=count, **options)(y)
        torch.testing.assert_close(out, classic, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("ofdm", [SMALL, Ofdm(16, "2-5", real=True)], ids=["complex", "real"])
def test_gradients_pass_gradcheck(ofdm):
    rx, y = small(ofdm).double(), draw(ofdm).y.requires_grad_()
    names, values = zip(*rx.named_parameters(), strict=True)

    def run(y, *values):
        return tuple(torch.func.functional_call(rx, dict(zip(names, values, strict=True)), y))

    assert torch.autograd.gradcheck(run, (y, *values), fast_mode=True)


@pytest.mark.parametrize("kind", ["silence", "noiseless", "80 dB", "tiny", "huge", "dead channel"])
@pytest.mark.parametrize("weights", ["shipped", None])
def test_gradients_are_finite_on_extreme_input(kind, weights):
    batch = draw(LIN2013, dtype=torch.complex64, symbols=3)
    spike = to_tones(1e4 * torch.eye(128, dtype=torch.complex64)[[5, 6, 70]])
    y, gain = {
        "silence": (0 * batch.y, 1),
        "noiseless": (batch.sent, 1),
        "80 dB": (batch.sent + spike, 1),
        "tiny": (1e-9 * batch.y, 1e-9),
        "huge": (1e9 * batch.y, 1e9),
        "dead channel": (batch.y, 0),
    }[kind]
    rx, y = sblnet.receiver("unfolded", LIN2013, weights=weights), y.clone().requires_grad_()
    llr = rx(y, gain * batch.h).llr
    torch.nn.functional.binary_cross_entropy_with_logits(llr, batch.coded.float()).backward()
    assert all(x.grad.isfinite().all() for x in (y, *rx.parameters()))


def test_clipping_shortens_only_the_outlying_gradient():
    gradient = torch.ones(10, 3, 4)
    gradient[7] = 1000
    clipped = _clipped(torch.ones(()), gradient)
    torch.testing.assert_close(clipped[:, 0, 0], torch.ones(10).index_fill(0, torch.tensor(7), 2))


def test_training_under_mixed_precision_gives_about_the_same_gradient():
    y, gradients = draw(dtype=torch.complex64, frames=4).y, []
    for mixed in (False, True):
        rx = small()
        with torch.autocast("cpu", enabled=mixed):
            llr = rx.by_layer(y, y.new_ones(4, 1, 16))[-1].llr
        llr.tanh().square().mean().backward()
        gradients.append(torch.cat([x.grad.flatten() for x in rx.parameters()]))
    assert torch.cosine_similarity(*gradients, dim=0) > 0.95


def test_shipped_weights_beat_the_classic_receiver():
    for noise, snr_db in [("dense", -7.0), ("ringing", -10.0), (HEAVY_TAILS, 6.0)]:
        scenario = Scenario(LIN2013, noise)
        classic = errors(scenario, "sbl-ep", snr_db, 30)
        assert errors(scenario, "unfolded", snr_db, 30) < 0.8 * classic


@pytest.mark.parametrize(
    ("ofdm", "snr_db"),
    [(Ofdm(1024, "264-839"), -8.0), (Ofdm.preset("g3-fcc"), -5.5)],
    ids=["1024", "real"],
)
def test_shipped_weights_hold_on_other_layouts(ofdm, snr_db):
    scenario = Scenario(ofdm, "gm", symbols=40)
    assert errors(scenario, "unfolded", snr_db, 20) < errors(scenario, "genie", snr_db - 0.5, 20)


@pytest.mark.parametrize(("trace", "snr_db", "most"), MEASURED)
def test_shipped_weights_win_on_measured_noise(measured, trace, snr_db, most):
    scenario = Scenario(LIN2013, measured / "noise" / f"{trace}.npy", symbols=50)
    assert errors(scenario, "unfolded", snr_db, 200) <= most * 200 * scenario.info_bits


@pytest.mark.parametrize("name", ["unfolded", "unfolded-null"])
def test_compiles_as_one_graph_and_exports(name):
    rx = small() if name == "unfolded" else sblnet.receiver(name, SMALL, weights=None, layers=1)
    y, other = draw(dtype=torch.complex64, frames=2).y.split(1)
    with torch.no_grad():
        expected = rx(other)
        compiled = torch.compile(rx, fullgraph=True, backend="eager")
        exported = torch.export.export(rx, (y,)).module()
        for traced in (compiled, exported):
            torch.testing.assert_close(tuple(traced(other)), tuple(expected), rtol=1e-3, atol=1e-3)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit.*deprecated")
def test_a_jit_trace_does_not_freeze_the_kernel_s_result():
    rx, (y, other) = small(), draw(frames=2).y.split(1)
    with torch.no_grad():
        traced = torch.jit.trace(rx, y, check_trace=False)
        torch.testing.assert_close(tuple(traced(other)), tuple(rx(other)), rtol=1e-6, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*torch.jit.*deprecated")
def test_forward_derivatives_match_finite_differences():
    rx, (y, direction) = small(), draw(frames=2).y.split(1)
    with torch.no_grad(), forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(rx(forward_ad.make_dual(y, direction)).llr).tangent
        above, below = (rx(y + step * direction).llr for step in (1e-6, -1e-6))
    torch.testing.assert_close(tangent, (above - below) / 2e-6, rtol=1e-4, atol=1e-4)


def test_every_tensor_follows_the_input_to_its_device():
    rx = small()
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        out = rx(torch.empty(2, 3, 16, dtype=torch.complex64, device="meta"))
    assert out.llr.device.type == out.impulses.device.type == "meta"


@pytest.mark.parametrize("hidden", [0, 1, 5, 17])
@pytest.mark.parametrize(
    ("ofdm", "code", "symbols"),
    [(SMALL, None, 37), (Ofdm(4, "1-2"), None, 1), (Ofdm(64, "9-20", real=True), Code(), 9)],
)
def test_the_kernel_equals_torch_with_any_weights(hidden, ofdm, code, symbols):
    y = draw(ofdm, code, frames=3, symbols=symbols).y
    with torch.no_grad():
        compiled, plain = (
            small(ofdm, layers=6, hidden=hidden, code=code, backend=backend)(y)
            for backend in ("auto", "torch")
        )
    torch.testing.assert_close(compiled, plain, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("modulation", ["qpsk", "dqpsk"])
def test_a_coded_loss_decodes_once_a_layer(modulation, monkeypatch):
    ofdm, code, calls = Ofdm(16, "4-11", modulation=modulation), Code(), []
    rx, y = small(ofdm, layers=3, code=code), draw(ofdm, code, symbols=5).y
    h, extrinsic = y.new_ones(1, 1, 16), Code.extrinsic
    with torch.no_grad():
        expected = [x.llr + code.extrinsic(x.llr.clamp(-30, 30)) for x in rx.by_layer(y, h, 1)]
        monkeypatch.setattr(
            Code, "extrinsic", lambda *given, **more: calls.append(1) or extrinsic(*given, **more)
        )
        torch.testing.assert_close([x.llr for x in rx.decoded_by_layer(y, h, 1)], expected)
    assert len(calls) == 3
