import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz as scipy_toeplitz
from scipy.optimize import linprog

from sblnet import Ofdm
from sblnet.core.seeds import generator
from sblnet.core.tensors import to_tones
from sblnet.sbl.pursuit import basis_pursuit
from sblnet.sbl.toeplitz import by_cholesky, levinson, solve_toeplitz
from sblnet.sbl.tones import KnownTones, ToneSet


def spectrum(rows, size):
    return torch.randn(rows, size, dtype=torch.complex128, generator=generator("tones"))


@pytest.mark.parametrize(
    ("preset", "inverted", "runs"),
    [
        ("lin2013", False, ((105, 56),)),
        ("g3-cenelec-a", True, ((23, 36), (198, 36))),
        ("g3-fcc", False, ((105, 47), (224, 65))),
    ],
)
def test_the_fewer_tones_are_solved_for(preset, inverted, runs):
    ofdm = Ofdm.preset(preset)
    tones = ToneSet(ofdm.fft_size, ofdm.known_tones)
    assert (tones.inverted, tones.runs) == (inverted, runs)


@pytest.mark.parametrize("solver", [levinson, by_cholesky])
@given(st.integers(1, 32))
def test_the_first_column_agrees_with_scipy(solver, count):
    lags = torch.fft.fft(spectrum(2, 64).abs())[:, :count]
    for row, column in zip(lags.numpy(), solver(lags), strict=True):
        np.testing.assert_allclose(column, scipy_toeplitz(row, np.eye(count)[0]), atol=1e-12)


def test_the_toeplitz_step_never_waits_for_the_device():
    x = spectrum(2, 8).to("meta")
    assert [out.shape for out in solve_toeplitz(x.real, x, 6, 3)] == [x.shape] * 2


@given(st.sets(st.integers(0, 32), min_size=1), st.booleans(), st.integers(1, 19))
def test_both_e_steps_equal_the_dense_inverse(bins, real, rows):
    known = sorted(bins | {-k % 64 for k in bins} if real else {k * k % 61 for k in bins} | bins)
    samples = spectrum(rows, 64)
    samples = samples.real + 0j if real else samples
    gamma, noise = samples.abs().flip(1) ** 6, samples.abs()[:, :1] * 0.1
    phi = to_tones(torch.eye(64, dtype=torch.complex128))[known]
    inverse = torch.linalg.inv((phi * (gamma + noise)[:, None]) @ phi.mH)
    projector = phi.mH @ inverse @ phi
    for backend in ("auto", "torch"):
        problem = KnownTones(ToneSet(64, known, real=real), to_tones(samples), backend)
        posterior = problem.expect(gamma, noise)
        assert posterior.q.is_complex() != real
        torch.testing.assert_close(posterior.q + 0j, (projector @ samples[..., None])[..., 0])
        torch.testing.assert_close(posterior.s, projector.diagonal(0, 1, 2).real)


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_basis_pursuit_reaches_the_optimum_of_the_linear_programme(backend):
    known, noise = [*range(7), *range(26, 32)], spectrum(1, 32).real ** 3
    problem = KnownTones(ToneSet(32, known, real=True), to_tones(noise), backend)
    estimate = basis_pursuit(problem, 1500)[0].numpy()
    rows = np.fft.fft(np.eye(32))[:7]
    phi = np.vstack([rows.real, rows.imag[1:]])
    z = phi @ noise[0].numpy()
    best = linprog(np.ones(64), A_eq=np.hstack([phi, -phi]), b_eq=z)
    assert np.abs(estimate).sum() == pytest.approx(best.fun, rel=5e-3)
    assert np.linalg.norm(phi @ estimate - z) < 5e-3 * np.linalg.norm(z)
