import json
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from sblnet import noise_model
from sblnet.core.seeds import generator
from sblnet.noise.table import KINDS, NOISES

SUM = {"kind": "sum", "parts": ["gm", "cyclo"], "powers": [3, 1]}
NETWORK = {"kind": "class-a-network", "rate": 10, "duration": 2e-3, "path_loss": 0.5}
SPECS = [*NOISES, SUM, NETWORK, {"kind": "sum", "parts": ["carriers", {"kind": "ringing"}]}]
SPECS += [{"kind": "assorted", "pulses": 1}, {"kind": "bursts", "decays": [[2, 9]]}]


def draw(spec, frames=64, samples=4096, seed=0, **options):
    return noise_model(spec).draw(frames, samples, generator("noise", seed), **options)


def density(samples, size=128):
    return signal.welch(samples.numpy(), nperseg=size, detrend=False, return_onesided=False)[
        1
    ].mean(0)


def correlation(samples, lag):
    return complex(
        (samples[:, lag:] * samples[:, :-lag].conj()).mean() / samples.abs().square().mean()
    )


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("spec", [spec for spec in SPECS if spec != "alpha-stable"], ids=str)
def test_mean_power_is_one_and_the_variance_is_each_samples_own(spec, real):
    samples, variance = draw(spec, frames=128, real=real)
    assert samples.dtype == (torch.float32 if real else torch.complex64)
    powers = samples.abs().square().mean(1)
    assert abs(powers.mean() - 1) < 4 * powers.std() / math.sqrt(128) + 1e-3 < 0.2
    if variance is not None:
        whitened = (samples / variance.sqrt()).abs()
        assert whitened.square().mean() == pytest.approx(1, abs=0.01)
        assert whitened.pow(4).mean() == pytest.approx(3 if real else 2, abs=0.08)


@pytest.mark.parametrize("spec", SPECS, ids=str)
@given(frames=st.integers(0, 3), samples=st.integers(0, 40), real=st.booleans())
def test_any_small_shape_depends_on_the_generator_alone(spec, frames, samples, real):
    state = torch.get_rng_state()
    first, again = (draw(spec, frames, samples, real=real, dtype=torch.complex128) for _ in "12")
    assert first.samples.shape == (frames, samples)
    assert first.samples.dtype == (torch.float64 if real else torch.complex128)
    assert first.samples.isfinite().all()
    assert torch.equal(first.samples, again.samples)
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_a_model_comes_back_from_its_stored_mapping(spec):
    model = noise_model(spec)
    again = noise_model(json.loads(json.dumps(model.spec())))
    assert again == model
    assert hash(again) == hash(model)


@pytest.mark.parametrize("spec", ["gm", "mca", "dense", "markov", "cyclo", SUM], ids=str)
def test_amplitudes_follow_the_declared_mixture(spec):
    weights, variances = map(np.array, noise_model(spec).mixture())
    powers = draw(spec, frames=256).samples.abs().square()
    for level in (0.003, 0.03, 0.3, 3, 30):
        expected = weights @ np.exp(-level / variances)
        assert (powers > level).double().mean() == pytest.approx(expected, rel=0.15, abs=1e-4)


def test_named_mixtures_are_the_papers():
    weights, variances = noise_model("gm").mixture()
    assert weights == pytest.approx([0.9, 0.07, 0.03])
    assert variances == pytest.approx(np.array([1, 100, 1000]) / 37.9)
    weights, variances = noise_model("mca").mixture()
    assert weights == pytest.approx(stats.poisson.pmf(np.arange(10), 0.1))
    assert variances == pytest.approx((np.arange(10) / 0.1 + 0.01) / 1.01)


def test_network_parameters_give_class_a():
    network = noise_model({**NETWORK, "interferers": 5, "emission_power": 2})
    direct = noise_model({"kind": "class-a", "overlap": 0.1, "power_ratio": 0.01})
    assert np.allclose(network.mixture(), direct.mixture())


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("alpha", [0.7, 1, 1.5, 2])
def test_alpha_stable_has_its_characteristic_function_and_unit_geometric_power(alpha, real):
    samples = draw({"kind": "alpha-stable", "alpha": alpha}, real=real).samples
    gaussian = -np.euler_gamma - (math.log(2) if real else 0)
    assert 2 * samples.abs().clamp(min=1e-12).log().mean() == pytest.approx(gaussian, abs=0.03)
    low, high = (-(t * samples.real.double()).cos().mean().log() for t in (0.4, 1.2))
    assert math.log(high / low, 3) == pytest.approx(alpha, abs=0.03)


def test_alpha_stable_cannot_overflow():
    assert draw({"kind": "alpha-stable", "alpha": 0.05}).samples.abs().square().isfinite().all()


def test_markov_bursts_have_their_share_and_length():
    variance = draw({"kind": "markov", "share": 0.2, "length": 12, "level_db": 30}).variance
    loud = variance > variance.min()
    ends = loud[:, :-1] & ~loud[:, 1:]
    assert loud.float().mean() == pytest.approx(0.2, rel=0.06)
    assert loud.sum() / ends.sum() == pytest.approx(12, rel=0.06)
    assert variance.max() / variance.min() == pytest.approx(1000)


def test_cyclo_repeats_each_half_cycle_from_a_random_phase():
    variance = noise_model("cyclo").at_rate(120e3).draw(50, 3000, generator(0)).variance
    assert (variance[:, :2000] != variance[:, 1000:]).float().mean() < 1e-3
    levels, counts = variance.unique(return_counts=True)
    assert (levels / levels[0]).tolist() == pytest.approx([1, 100, 1000])
    assert (counts / 150_000).tolist() == pytest.approx([0.7, 0.29, 0.01], abs=1e-3)
    assert len(variance.argmax(1).unique()) > 40


def test_each_cyclo_region_has_its_own_shape():
    spec = {"kind": "cyclo", "shares": [1, 1], "levels_db": [0, 10], "poles": [0, 0.8]}
    samples, variance = draw(spec)
    products = (samples[:, 1:] * samples[:, :-1].conj()).real / variance[:, 1:]
    loud = variance[:, 1:] > 1
    assert products[~loud].mean() == pytest.approx(0, abs=0.02)
    assert products[loud].mean() == pytest.approx(0.8, abs=0.03)


def test_coloured_noise_follows_its_spectrum():
    samples = draw({"kind": "coloured", "spectrum_db": [0, 10, 0, -10]}).samples
    measured = 10 * np.log10(density(samples))
    wanted = np.interp(np.arange(128), [0, 32, 64, 96, 128], [0, 10, 0, -10, 0])
    assert np.ptp(measured - wanted) < 1


def test_carriers_lie_between_bins_with_their_powers():
    spec = {"kind": "carriers", "frequencies": [0.1234, -0.3], "powers": [4, 1]}
    samples = draw(spec, samples=100_000, frames=2).samples.numpy()
    for frequency, share in ((0.1234, 0.8), (-0.3, 0.2)):
        amplitude = (samples * np.exp(-2j * np.pi * frequency * np.arange(100_000))).mean(1)
        assert abs(amplitude) ** 2 == pytest.approx(share, abs=1e-3)


def test_a_carriers_linewidth_is_lorentzian():
    samples = draw({"kind": "carriers", "frequencies": [0], "linewidth": 0.01}).samples
    assert correlation(samples, 20) == pytest.approx(math.exp(-math.pi * 0.01 * 20), abs=0.02)


def test_ringing_decays_at_its_frequency():
    samples = draw({"kind": "ringing", "decay": 5, "frequency": 0.2, "background": 0}).samples
    assert correlation(samples, 3) == pytest.approx(np.exp(3 * (0.4j * np.pi - 0.2)), abs=0.02)


def test_band_limited_pulses_are_impulsive_and_in_band():
    spec = {"kind": "band-limited", "bandwidth": 0.25, "frequency": 0.25, "background": 0}
    samples = draw(spec).samples
    assert density(samples)[12:53].sum() > 0.999 * density(samples).sum()
    assert samples.abs().pow(4).mean() > 20


def test_yaml_exponents_are_numbers():
    assert noise_model({"kind": "class-a", "power_ratio": "1e-2"}) == noise_model("mca")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gausian", "Did you mean 'gaussian'"),
        ("mixture", "needs the key 'weights'"),
        ({"weights": [1]}, "needs the key 'kind'"),
        ({"kind": "markof"}, "Did you mean 'markov'"),
        ({"kind": "markov", "lenght": 3}, "Did you mean 'length'"),
        ({"kind": "markov", "length": 1}, "markov length"),
        ({"kind": "mixture", "weights": [1, 1], "variances": [1]}, "1 variances for 2 weights"),
        ({"kind": "mixture", "weights": 1, "variances": [1]}, "must be a list"),
        ({"kind": "mixture", "weights": [1], "variances": [math.nan]}, "mixture variances"),
        ({"kind": "class-a", "overlap": 20}, "raise terms"),
        ({"kind": "class-a", "terms": 2.5}, "whole number"),
        ({"kind": "alpha-stable", "alpha": 0}, "above 0 up to 2"),
        ({"kind": "carriers", "frequencies": [60e3]}, "carriers frequencies"),
        ({"kind": "sum", "parts": []}, "one or more"),
        ({"kind": "sum", "parts": ["gm"], "powers": [-1]}, "sum powers"),
    ],
    ids=str,
)
def test_bad_specs_name_the_cause(spec, message):
    with pytest.raises(ValueError, match=message):
        noise_model(spec)


def test_every_name_that_is_also_a_kind_has_the_kinds_defaults():
    for name in NOISES.keys() & KINDS.keys():
        assert noise_model(name) == noise_model({"kind": name})
