import itertools

import pytest
import torch

from sblnet import Ofdm
from sblnet.link.constellation import psk
from sblnet.link.differential import chain, forward_backward


def problem(chains, length, bits, dtype=torch.complex64):
    generator = torch.Generator().manual_seed(bits)
    matched = torch.randn(chains, length, dtype=dtype, generator=generator)
    return matched, torch.randn(chains, length, bits, dtype=dtype.to_real(), generator=generator)


@pytest.mark.parametrize(("bits", "length"), [(1, 1), (1, 7), (2, 5), (3, 4)])
def test_the_chain_is_the_sum_over_every_sequence_of_steps(bits, length):
    (matched,), (prior,) = problem(1, length, bits, torch.complex128)
    constellation = psk(bits)
    steps = torch.tensor(list(itertools.product([0, 1], repeat=length * bits)))
    steps = steps.view(-1, length, bits)
    sent = constellation.map(steps, torch.complex128).cumprod(-1)
    labels = constellation.demap(100 * sent, torch.ones(())) > 0
    own = 2 * (matched * sent.conj()).real
    weight = (own.sum(1) + (steps * prior).sum((1, 2)))[:, None, None]

    def llr(weight, ones):
        one, zero = (torch.where(side, weight, -torch.inf).logsumexp(0) for side in (ones, ~ones))
        return one - zero

    points, extrinsic = chain(matched, prior, "torch")
    torch.testing.assert_close(points, llr(weight - own[..., None], labels), atol=1e-5, rtol=0)
    torch.testing.assert_close(extrinsic, llr(weight, steps == 1) - prior, atol=1e-5, rtol=0)


@pytest.mark.parametrize("bits", [1, 2, 3])
@pytest.mark.parametrize("scale", [2, 1e4])
def test_the_kernel_is_its_twin_even_where_sure_points_contradict_sure_steps(bits, scale):
    matched, steps = (scale * x for x in problem(37, 45, bits))
    for compiled, defined in zip(
        chain(matched, steps), chain(matched, steps, "torch"), strict=True
    ):
        assert defined.abs().max() < 45
        torch.testing.assert_close(compiled, defined, atol=0.02, rtol=0)


@pytest.mark.parametrize("preset", ["g3-cenelec-a", "prime"])
def test_a_layouts_chains_run_along_its_differential_axis(preset):
    ofdm, generator = Ofdm.preset(preset), torch.Generator().manual_seed(0)
    bits = torch.randint(2, (2, 6, ofdm.bits_per_symbol), generator=generator)
    h = torch.randn(ofdm.fft_size, dtype=torch.complex64, generator=generator).sgn()
    y, variance = h * ofdm.map(bits), torch.tensor([0.1])
    _, extrinsic = forward_backward(ofdm, y, h, variance, torch.zeros(bits.shape))
    assert torch.equal(extrinsic > 0, bits == 1)
    # With every step known, the points are known however loud the noise.
    points, _ = forward_backward(ofdm, y, h, 1e6 * variance, 40.0 * bits - 20)
    sent = ofdm.constellation.map(points.unflatten(-1, (-1, 2)) > 0) * ofdm.phase_origin(y)
    torch.testing.assert_close(sent, ofdm.data(ofdm.map(bits)), atol=1e-4, rtol=0)
