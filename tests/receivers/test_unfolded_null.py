import pytest
import torch

import sblnet
from sblnet import Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import power, to_tones
from sblnet.receivers.runs import origin_of

SMALL = Ofdm(16, "5-13")
REAL = Ofdm(16, "3-5", real=True)
layouts = pytest.mark.parametrize("ofdm", [SMALL, REAL], ids=["toeplitz", "real"])


def draw(ofdm, noise="gm", frames=1, symbols=2, dtype=torch.complex128):
    scenario = Scenario(ofdm, sblnet.noise_model(noise), symbols=symbols)
    return scenario.draw(frames, 0.0, generator("unfolded-null"), dtype=dtype)


@layouts
@pytest.mark.parametrize("hidden", [0, 8])
def test_untrained_it_is_classic_em_at_every_layer(ofdm, hidden):
    batch = draw(ofdm)
    rx = sblnet.receiver("unfolded-null", ofdm, weights=None, layers=3, hidden=hidden)
    for count, out in enumerate(rx.by_layer(batch.y, batch.h), 1):
        classic = sblnet.receiver("sbl-null", ofdm, iterations=count)(batch.y)
        torch.testing.assert_close(out.llr, classic.llr, rtol=1e-9, atol=1e-9)
    torch.testing.assert_close(tuple(rx(batch.y)), tuple(classic), rtol=1e-9, atol=1e-9)
    assert all(x.shape == (3,) and not x.any() for x in rx.step_parameters().values())


@pytest.mark.parametrize("ofdm", [SMALL, REAL, Ofdm(8, "1-3"), Ofdm(4, "1")])
@pytest.mark.parametrize("hidden", [0, 3, 17])
def test_the_kernel_equals_its_twin_on_any_weights(ofdm, hidden):
    rx = sblnet.receiver("unfolded-null", ofdm, weights=None, layers=3, hidden=hidden)
    rng, y = generator("weights"), draw(ofdm, symbols=11).y
    with torch.no_grad():
        for x in rx.parameters():
            x.normal_(0, 0.2, generator=rng)
        compiled = rx(y)
    torch.testing.assert_close(tuple(compiled), tuple(rx(y)), rtol=1e-3, atol=1e-4)


@layouts
def test_gradients_pass_gradcheck(ofdm):
    rx = sblnet.receiver("unfolded-null", ofdm, weights=None, layers=2, hidden=3).double()
    rng, names = generator("weights"), [name for name, _ in rx.named_parameters()]
    values = [0.2 * torch.randn(x.shape, dtype=x.dtype, generator=rng) for x in rx.parameters()]

    def run(y, *values):
        return tuple(torch.func.functional_call(rx, dict(zip(names, values, strict=True)), y))

    inputs = [x.requires_grad_() for x in (draw(ofdm).y, *values)]
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        assert torch.autograd.gradcheck(run, inputs, fast_mode=True)


@layouts
@pytest.mark.parametrize("weights", [None, "shipped"])
def test_gradients_stay_finite_on_extreme_input(ofdm, weights):
    batch = draw(ofdm, frames=4, dtype=torch.complex64)
    y = batch.y.clone()
    y[0], y[1], y[2, 0] = 0, batch.sent[1], 0
    y[3] += to_tones(1e4 * (torch.arange(16) == 3))
    rx = sblnet.receiver("unfolded-null", ofdm, weights=weights)
    out = rx(y.requires_grad_())
    loss = torch.nn.functional.binary_cross_entropy_with_logits(out.llr, batch.coded.float())
    gradients = torch.autograd.grad(loss + power(out.impulses).mean(), [y, *rx.parameters()])
    assert all(x.isfinite().all() for x in gradients)
    assert any(x.any() for x in gradients[1:])


@pytest.mark.parametrize(
    ("preset", "noise", "frames"),
    [("lin2013", "gm", 8), ("lin2013", "mca", 8), ("g3-cenelec-a", "gm", 2)],
)
def test_six_shipped_layers_leave_less_noise_than_50_iterations(preset, noise, frames):
    ofdm = Ofdm.preset(preset)
    batch = draw(ofdm, noise, frames, symbols=100, dtype=torch.complex64)
    learned = sblnet.receiver("unfolded-null", ofdm)
    with torch.no_grad():
        outputs = learned(batch.y), sblnet.receiver("sbl-null", ofdm, iterations=50)(batch.y)
    new, old = (to_tones(batch.noise - out.impulses) for out in outputs)
    assert learned.architecture["layers"] <= 6
    assert power(ofdm.data(new)).mean() < power(ofdm.data(old)).mean()
    assert ofdm.real or power(new).mean() < power(old).mean()


@layouts
def test_it_traces_as_one_graph(ofdm):
    rx, y = sblnet.receiver("unfolded-null", ofdm, weights=None, layers=1), draw(ofdm).y
    if ofdm.real:
        traced = torch.compile(rx, fullgraph=True, backend="eager")
    else:
        traced = torch.export.export(rx, (y,)).module()
    torch.testing.assert_close(tuple(traced(y)), tuple(rx(y)))


def test_a_run_records_scatter_even_if_its_first_layout_ignores_it(tmp_path):
    rx = sblnet.receiver("unfolded-null", Ofdm.preset("g3-fcc"), scatter=True)
    assert origin_of(rx, tmp_path)["options"] == {"scatter": True}
