import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from sblnet import sparse_bayes
from sblnet.core.seeds import generator
from sblnet.sbl import regression

DOUBLE = [torch.float64, torch.complex128]


def problem(dtype, rows=3, count=8, size=14, seed=0):
    rng = generator("regression", seed)
    dictionary = torch.randn(count, size, dtype=dtype, generator=rng)
    weights = torch.randn(rows, size, dtype=dtype, generator=rng)
    weights *= 5 * (torch.rand(rows, size, generator=rng) < 0.2)
    return dictionary, weights @ dictionary.T + 0.1 * torch.randn(
        rows, count, dtype=dtype, generator=rng
    )


def dft(size, bins):
    return torch.fft.fft(torch.eye(size, dtype=torch.complex128), norm="ortho")[list(bins)]


def literal(phi, z, iterations, known=None, a=0.0, b=0.0):
    level = z.abs().square().mean()
    gamma = level * len(z) / phi.shape[1] / phi.abs().square().sum(0)
    noise = 0.1 * level if known is None else known
    for left in range(iterations, -1, -1):
        sigma = torch.linalg.inv(phi.mH @ phi / noise + torch.diag(1 / gamma))
        mean, variance = sigma @ phi.mH @ z / noise, sigma.diagonal().real
        if left and known is None:
            misfit = (z - phi @ mean).abs().square().sum()
            noise = (misfit + noise * (1 - variance / gamma).sum()) / len(z)
        if left:
            gamma = (mean.abs().square() + variance + 2 * b) / (1 + 2 * a)
    return mean, variance, gamma, torch.as_tensor(noise, dtype=gamma.dtype)


def assert_literal(fit, phi, z, iterations, **options):
    for row in range(len(z)):
        found = (fit.mean[row], fit.variance[row], fit.gamma[row], fit.noise_variance[row])
        wanted = literal(phi, z[row], iterations, **options)
        torch.testing.assert_close(found, wanted, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("kind", ["real", "complex", "tall", "dft"])
@pytest.mark.parametrize("known", [None, 0.02])
@pytest.mark.parametrize(("a", "b"), [(0, 0), (0.5, 0.3)])
def test_it_is_the_papers_em(kind, known, a, b):
    dtype = torch.float64 if kind == "real" else torch.complex128
    phi, z = problem(dtype, size=5 if kind == "tall" else 14)
    phi = dft(16, range(3, 11)) if kind == "dft" else phi
    fit = sparse_bayes(phi, z, iterations=7, noise_variance=known, hyperprior=(a, b) if a else None)
    assert_literal(fit, phi, z, 7, known=known, a=a, b=b)


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex128])
@pytest.mark.parametrize("tolerance", [None, 1e-3])
def test_weights_are_found_whatever_the_scales_of_their_columns(dtype, tolerance):
    phi = problem(dtype, count=30, size=60)[0]
    noise = 0.01 * torch.randn(30, dtype=dtype, generator=generator("noise"))
    scales, wanted = torch.logspace(-4, 4, 60), torch.zeros(60, dtype=dtype)
    wanted[[0, 20, 59]] = 1
    fit = sparse_bayes(phi * scales, phi @ wanted + noise, iterations=99, tolerance=tolerance)
    assert (fit.mean * scales - wanted).abs().max() < 0.02


def test_a_column_of_zeros_or_of_rounding_errors_gets_no_weight():
    phi, z = problem(torch.float64)
    phi[:, 0], phi[:, 1] = 0, torch.sin(math.pi * torch.arange(8.0).double())
    fit = sparse_bayes(phi.requires_grad_(), z)
    assert fit.mean[:, :2].abs().max() < 1e-9
    assert torch.autograd.grad(fit.mean.sum(), phi)[0].isfinite().all()


@given(st.sampled_from([4, 12, 16, 32]), st.data())
def test_any_rows_of_the_dft_in_any_order(size, data):
    bins = data.draw(st.permutations(range(size)))[: data.draw(st.integers(1, size))]
    phi, z = dft(size, bins), problem(torch.complex128, 2, len(bins))[1]
    assert regression._dft_bins(phi).tolist() == bins
    for backend in ("auto", "torch"):
        assert_literal(sparse_bayes(phi, z, iterations=3, backend=backend), phi, z, 3)


def test_a_near_dft_or_a_repeated_row_is_solved_as_it_is():
    z, bent = problem(torch.complex128, count=4)[1], dft(16, range(4))
    bent[2, 5] += 1e-6
    for phi in (bent, dft(16, [0, 1, 1, 2])):
        assert_literal(sparse_bayes(phi, z, iterations=3), phi, z, 3)


@pytest.mark.parametrize("kind", ["real", "complex", "null-tones"])
def test_the_marginal_likelihood_never_falls(kind):
    phi, z = problem(torch.float64 if kind == "real" else torch.complex128, count=56, size=128)
    if kind == "null-tones":
        phi = dft(128, [*range(33), *range(105, 128)])
        z = torch.randn(3, 128, dtype=z.dtype, generator=generator("cubes")) ** 5 @ phi.T
    counts = [*range(12), 20, 21, 60]
    path = torch.stack([sparse_bayes(phi, z, iterations=n).log_likelihood() for n in counts])
    assert (path.diff(dim=0) > 0).all()


@pytest.mark.parametrize("dtype", DOUBLE)
def test_the_likelihood_is_the_gaussian_density(dtype):
    phi, z = problem(dtype, rows=1)
    fit = sparse_bayes(phi, z[0], iterations=3)
    c, x = (phi * fit.gamma) @ phi.mH + fit.noise_variance * torch.eye(8, dtype=dtype), z[0]
    if dtype.is_complex:
        c = torch.cat([torch.cat([c.real, -c.imag], 1), torch.cat([c.imag, c.real], 1)]) / 2
        x = torch.cat([x.real, x.imag])
    wanted = torch.distributions.MultivariateNormal(0 * x, c).log_prob(x)
    torch.testing.assert_close(fit.log_likelihood(), wanted)


@pytest.mark.parametrize("structured", [False, True])
def test_each_row_stops_by_itself(structured):
    phi, z = problem(torch.complex128, rows=4)
    phi = dft(16, range(8)) if structured else phi
    fit = sparse_bayes(phi, z, iterations=500, tolerance=1e-2)
    assert len(fit.iterations.unique()) > 1
    assert fit.iterations.max() < 500
    for row, count in enumerate(fit.iterations.tolist()):
        torch.testing.assert_close(fit.mean[row], sparse_bayes(phi, z[row], iterations=count).mean)


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_scales_batch_axes_and_silence(dtype):
    phi, z = problem(dtype, rows=6)
    scales = torch.tensor([1e-9, 1, 1e9, 0, 1, 1])[:, None]
    fit = sparse_bayes(phi * 1e3, (z * scales).view(2, 3, 8))
    assert (fit.mean.dtype, fit.gamma.dtype) == (dtype, torch.float32)
    assert fit.noise_variance.shape == fit.iterations.shape == (2, 3)
    assert fit.log_likelihood().isfinite().all()
    assert not fit.gamma[1, 0].any()
    wanted = sparse_bayes(phi, z).mean * (scales > 0)
    found = fit.mean.view(6, 14) * 1e3 / scales.clamp_min(1e-20)
    torch.testing.assert_close(found, wanted, rtol=1e-3, atol=1e-3)
    for dictionary in (phi, dft(16, range(8)), dft(12, range(8))):
        empty = sparse_bayes(dictionary, z[:0], tolerance=0.1)
        assert (empty.mean.shape, empty.log_likelihood().shape) == ((0, len(dictionary.T)), (0,))


def test_noiseless_sparse_weights_are_found_and_stay_found():
    phi, _ = problem(torch.complex64, count=12, size=30)
    fit = sparse_bayes(phi, 3 * phi[:, 4] - 1e4 * phi[:, 20], iterations=400)
    assert (fit.mean.abs() > 0.01).nonzero().flatten().tolist() == [4, 20]
    assert abs(fit.mean[4] - 3) < 0.01


@pytest.mark.parametrize("dtype", DOUBLE)
def test_gradients_reach_every_argument(dtype):
    def run(phi, z, noise, a, b):
        fit = sparse_bayes(phi, z, iterations=2, noise_variance=noise, hyperprior=(a, b))
        return fit.mean, fit.variance, fit.log_likelihood()

    numbers = [torch.tensor(x, dtype=torch.float64) for x in (0.3, 0.5, 0.2)]
    inputs = [x.requires_grad_() for x in (*problem(dtype, 1, 3, 4), *numbers)]
    assert torch.autograd.gradcheck(run, inputs)


@pytest.mark.parametrize("bins", [range(2, 5), range(1, 7), (0, 1, 4)])
def test_gradients_through_the_structured_steps(bins):
    def run(z):
        return sparse_bayes(dft(8, bins), z, iterations=1).variance

    z = problem(torch.complex128, 1, len(bins))[1].requires_grad_()
    assert torch.autograd.gradcheck(run, z)
    assert torch.autograd.gradgradcheck(run, z, torch.ones(1, 8).double(), fast_mode=True)


def test_it_runs_on_meta_tensors():
    phi, z = (x.to("meta") for x in problem(torch.complex64))
    assert sparse_bayes(phi, z, iterations=1, noise_variance=0.1).mean.shape == (3, 14)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"observations": torch.ones(3, 7)}, ValueError, r"shape \[..., 8\]"),
        ({"observations": torch.full((8,), math.nan)}, ValueError, "observations holds NaN"),
        ({"observations": [1.0] * 8}, TypeError, "observations must be"),
        ({"dictionary": torch.ones(8)}, ValueError, r"shape \[M, N\]"),
        ({"dictionary": torch.zeros(8, 4)}, ValueError, "all zeros"),
        ({"iterations": -1}, ValueError, "iterations"),
        ({"tolerance": 0}, ValueError, "tolerance"),
        ({"noise_variance": -1}, ValueError, "noise_variance must not be negative"),
        ({"noise_variance": torch.ones(2)}, ValueError, "does not broadcast"),
        ({"hyperprior": 0.5}, TypeError, "a pair"),
        ({"backend": "numba"}, ValueError, "unknown backend"),
    ],
)
def test_bad_input_is_named(change, error, message):
    phi, z = problem(torch.float32)
    with pytest.raises(error, match=message):
        sparse_bayes(**{"dictionary": phi, "observations": z, **change})
