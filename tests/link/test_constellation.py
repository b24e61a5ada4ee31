import itertools

import numpy as np
import pytest
import torch

from sblnet.core.seeds import generator
from sblnet.link.constellation import COHERENT, DIFFERENTIAL

ALL = {**COHERENT, **DIFFERENTIAL}


def every_label(bits):
    return torch.tensor(list(itertools.product([0, 1], repeat=bits)), dtype=torch.uint8)


def noisy(shape, dtype=torch.complex128, seed=0):
    return torch.randn(shape, dtype=dtype, generator=generator("constellation", seed))


@pytest.mark.parametrize("name", ALL)
def test_points_have_unit_energy_and_gray_labels(name):
    labels = every_label(ALL[name].bits)
    points = ALL[name].map(labels, torch.complex128)
    distance = (points - points[:, None]).abs() + 9 * torch.eye(len(points))
    first, second = (distance < distance.min() + 1e-9).nonzero().T
    assert points.abs().square().mean() == pytest.approx(1)
    assert ((labels[first] != labels[second]).sum(1) == 1).all()


@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize("name", ALL)
def test_soft_outputs_equal_a_sum_over_all_points(name, with_prior):
    constellation, variance = ALL[name], 0.3
    labels, points = every_label(constellation.bits).double(), np.array(constellation.points)
    y, h = noisy((2, 3, 5))
    prior = with_prior * noisy((3, 5, constellation.bits), torch.float64, seed=1)
    error = abs(y.numpy()[..., None] - h.numpy()[..., None] * points) ** 2
    chance = np.exp(-error / variance + (prior @ labels.T).numpy())
    chance /= chance.sum(-1, keepdims=True)
    llr = np.log(chance @ labels.numpy()) - np.log(chance @ (1 - labels.numpy()))

    inputs = (h.conj() * y / variance, h.abs() ** 2 / variance, prior if with_prior else None)
    mean, spread = constellation.posterior(*inputs)
    assert np.allclose(constellation.demap(*inputs) + prior, llr)
    assert np.allclose(mean, chance @ points)
    assert np.allclose(spread, chance @ abs(points) ** 2 - abs(chance @ points) ** 2)


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam"])
def test_qam_agrees_with_sionna(name):
    mapping = pytest.importorskip("sionna.phy.mapping")
    ours, y = COHERENT[name], noisy((1, 50))
    assert np.allclose(mapping.qam(ours.bits), ours.points, atol=1e-6)
    theirs = mapping.Demapper("app", "qam", ours.bits, precision="double", device="cpu")
    llr = ours.demap(y / 0.2, torch.full((1, 50), 1 / 0.2, dtype=torch.float64))
    assert torch.allclose(llr.flatten(1), theirs(y, torch.tensor(0.2).double()), atol=1e-4)


@pytest.mark.parametrize("name", DIFFERENTIAL)
def test_psk_agrees_with_komm(name):
    komm = pytest.importorskip("komm")
    ours = DIFFERENTIAL[name]
    labels = torch.tensor(komm.ReflectedLabeling(ours.bits).matrix)
    assert np.allclose(
        ours.map(labels), komm.PSKConstellation(2**ours.bits).matrix[:, 0], atol=1e-6
    )
