"""The paper's four receivers against its equations, written out with dense matrices."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import sblnet
from sblnet import Code, Ofdm, Scenario
from sblnet.core.seeds import generator
from sblnet.core.tensors import power, to_tones

PAPER = Ofdm.preset("lin2013")
SMALL = Ofdm(32, "9-26")
LAYOUTS = {
    "few-data-tones": Ofdm(32, "5-12"),
    "pilots": Ofdm(32, "6-8,10-15,17-23", pilot_tones=(9, 16, 24)),
    "notches": Ofdm(32, "1-8,11-20,22-29"),
    "real": Ofdm(64, "8-19", real=True),
    "real-few-nulls": Ofdm(32, "2-13", real=True),
    "odd-size": Ofdm(45, "10-35"),
}
both_backends = pytest.mark.parametrize("backend", ["auto", "torch"])


def draw(ofdm, snr_db=0.0, frames=1, symbols=2, noise="gm", code=None, key="classic"):
    scenario = Scenario(ofdm, sblnet.noise_model(noise), code=code, symbols=symbols)
    return scenario.draw(frames, snr_db, generator(key), dtype=torch.complex128)


def dft(ofdm):
    return np.fft.fft(np.eye(ofdm.fft_size), norm="ortho")


def null_problems(ofdm, batch):
    """(Φ, z) for each symbol of the first frame; a real signal's as real equations."""
    known = list(ofdm.known_tones)
    phi = dft(ofdm)[known]
    if ofdm.real:
        _, singular, rows = np.linalg.svd(np.vstack([phi.real, phi.imag]))
        phi = rows[: (singular > 0.5).sum()]
        return [(phi, phi @ noise) for noise in batch.noise[0].numpy()]
    return [(phi, z[known]) for z in (batch.y - ofdm.pilots(batch.y))[0].numpy()]


def posterior(phi, z, gamma, noise):
    sigma = np.linalg.inv(phi.conj().T @ phi / noise + np.diag(1 / gamma))
    return sigma @ phi.conj().T @ z / noise, sigma.diagonal().real


def maximise(phi, z, gamma, noise, a=0, b=0):
    mean, variance = posterior(phi, z, gamma, noise)
    misfit = np.sum(abs(z - phi @ mean) ** 2)
    noise = (misfit + noise * np.sum(1 - variance / gamma)) / len(z)
    return (abs(mean) ** 2 + variance + 2 * b) / (1 + 2 * a), noise


def em(phi, z, iterations, state=None, **prior):
    level = np.mean(abs(z) ** 2)
    state = state or (np.full(phi.shape[1], level), 0.1 * level)
    for _ in range(iterations):
        state = maximise(phi, z, *state, **prior)
    return state


def assert_close(found, wanted, tolerance=1e-8):
    assert np.abs(found.numpy() - wanted).max() <= tolerance * np.abs(wanted).max()


@both_backends
def test_null_tone_em_is_the_papers_at_any_scale(backend):
    batch = draw(PAPER)
    wanted = [posterior(*p, *em(*p, 20))[0] for p in null_problems(PAPER, batch)]
    rx = sblnet.receiver("sbl-null", PAPER, backend=backend)
    for scale in (1, 1e-9, 1e9):
        assert_close(rx(batch.y[0] * scale).impulses / scale, wanted)


@both_backends
@pytest.mark.parametrize("ofdm", LAYOUTS.values(), ids=LAYOUTS)
def test_null_tone_em_and_its_llrs_on_other_layouts(ofdm, backend):
    batch = draw(ofdm)
    out = sblnet.receiver("sbl-null", ofdm, backend=backend)(batch.y[0])
    for symbol, problem in enumerate(null_problems(ofdm, batch)):
        gamma, noise = em(*problem, 20)
        mean, variance = posterior(*problem, gamma, noise)
        assert_close(out.impulses[symbol], mean)
        left = noise + variance.sum() / (ofdm.fft_size - len(ofdm.known_tones))
        tones = (batch.y[0, symbol].numpy() - dft(ofdm) @ mean)[list(ofdm.data_tones)]
        assert_close(out.llr[symbol], (-np.sqrt(8) * tones.view(float) / left).clip(-20, 20))


@pytest.mark.parametrize("start", ["warm", "cold"])
def test_all_tone_em_is_the_papers(start):
    batch, f, data = draw(SMALL), dft(SMALL), list(SMALL.data_tones)
    out = sblnet.receiver("sbl-all", SMALL, iterations=8, start=start)(batch.y[0])
    for symbol, problem in enumerate(null_problems(SMALL, batch)):
        y, signal = batch.y[0, symbol].numpy(), np.zeros(32, complex)
        state = em(*problem, 8 if start == "warm" else 0)
        mean = posterior(*problem, *state)[0] * (start == "warm")
        signal[data] = (y - f @ mean)[data]
        for _ in range(8):
            mean = posterior(f, y - signal, *state)[0]
            state = maximise(f, y - signal, *state)
            signal[data] = (y - f @ mean)[data]
        assert_close(out.impulses[symbol], posterior(f, y - signal, *state)[0])


@both_backends
def test_decision_feedback_is_the_papers(backend):
    code, f = Code(), dft(SMALL)
    batch = draw(SMALL, -12.0, symbols=5, code=code)
    problems, y = null_problems(SMALL, batch), batch.y[0].numpy()
    states = [em(*problem, 6) for problem in problems]
    for _ in range(3):
        beliefs = [posterior(*p, *state) for p, state in zip(problems, states, strict=True)]
        impulses, variances = map(np.array, zip(*beliefs, strict=True))
        left = np.array([noise for _, noise in states]) + variances.sum(1) / 18
        tones = np.ascontiguousarray((y - impulses @ f.T)[:, 9:27])
        llr = torch.tensor(-np.sqrt(8) * tones.view(float) / left[:, None]).clamp(-20, 20)
        decided = SMALL.map(code.encode(code.decode(llr), 36), torch.complex128).numpy()
        rates = abs((y - decided) @ f.conj()) ** 2 / 2
        states = [em(*p, 4, s, a=0.5, b=b) for p, s, b in zip(problems, states, rates, strict=True)]
    options = {"iterations": 6, "rounds": 2, "round_iterations": 4, "backend": backend}
    out = sblnet.receiver("sbl-feedback", SMALL, code=code, **options)(batch.y[0])
    assert_close(out.impulses, impulses)
    assert_close(out.llr, llr.numpy())


def tipping_faul(phi, z, noise, tolerance):
    """The posterior mean and the kinds of step taken, with every likelihood computed in full."""

    def covariance(gamma):
        return (phi * gamma) @ phi.conj().T + noise * np.eye(len(z))

    def likelihood(gamma):
        c = covariance(gamma)
        cost = np.linalg.slogdet(c)[1] + (z.conj() @ np.linalg.solve(c, z)).real
        return -cost / (1 if np.iscomplexobj(z) else 2)

    def best_for(n):
        trial = gamma.copy()
        trial[n] = 0
        x = np.linalg.solve(covariance(trial), phi[:, n]).conj()
        s, q = (x @ phi[:, n]).real, x @ z
        trial[n] = max(abs(q) ** 2 - s, 0) / s**2
        return trial

    learn, kinds = noise is None, set()
    gamma, noise = np.zeros(phi.shape[1]), 0.1 * np.mean(abs(z) ** 2) if learn else noise
    while True:
        best = max(map(best_for, range(len(gamma))), key=likelihood)
        if likelihood(best) - likelihood(gamma) <= tolerance:
            return gamma * (phi.conj().T @ np.linalg.solve(covariance(gamma), z)), kinds
        kinds.add(np.count_nonzero(best) - np.count_nonzero(gamma))
        gamma, model = best, best > 0
        if learn:
            mean, variance = posterior(phi[:, model], z, gamma[model], noise)
            free = len(z) - np.sum(1 - variance / gamma[model])
            noise = np.sum(abs(z - phi[:, model] @ mean) ** 2) / free


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("ofdm", [Ofdm(32, "9-22"), Ofdm(32, "5-9", real=True)], ids=["iq", "real"])
def test_sequential_sbl_is_tipping_and_fauls(ofdm, known):
    # Deletions are rare; this draw has one.
    batch, tolerance = draw(ofdm, symbols=8, key=8), 0.05 if known else 1
    noise = batch.variance.min().item() if known else None
    solved = [tipping_faul(*problem, noise, tolerance) for problem in null_problems(ofdm, batch)]
    for backend in ("auto", "torch"):
        options = {"known_noise": known, "tolerance": tolerance, "backend": backend}
        rx = sblnet.receiver("sbl-sequential", ofdm, **options)
        for oracle in ({"variance": noise}, {"variance": batch.variance[0]}) if known else ({},):
            assert_close(rx(batch.y[0], **oracle).impulses, [mean for mean, _ in solved], 1e-7)
    if known and not ofdm.real:
        assert set().union(*[kinds for _, kinds in solved]) == {-1, 0, 1}


@both_backends
@pytest.mark.parametrize("ofdm", [SMALL, LAYOUTS["real"]], ids=["toeplitz", "real"])
@pytest.mark.parametrize("background", [0, 1e-2])
def test_single_precision_input_survives_impulses_80_db_up(ofdm, backend, background):
    batch = draw(ofdm, noise="gaussian", symbols=4)
    noise = batch.noise * background
    noise[..., 5], noise[..., 21] = 1e4, -3e3
    y = (batch.sent + to_tones(noise)).to(torch.complex64)
    out = sblnet.receiver("sbl-null", ofdm, iterations=80, backend=backend)(y)
    assert power(out.impulses - noise).mean() < 1e-2
    assert torch.equal(out.llr > 0, batch.coded.bool())


@pytest.mark.parametrize(
    ("name", "noise", "snr_db"),
    [
        ("conventional", "gm", 10.1),
        ("conventional", "mca", 9.6),
        ("genie", "gm", -6.4),
        ("genie", "mca", -10.7),
        ("sbl-null", "gm", 4.8),
        ("sbl-null", "mca", 4.8),
    ],
)
def test_the_uncoded_ber_passes_1e_4_near_its_reference_snr(name, noise, snr_db):
    rx, rates = sblnet.receiver(name, PAPER), []
    for offset in (-2, 2):
        batch = draw(PAPER, snr_db + offset, frames=40, symbols=100, noise=noise)
        out = rx(batch.y, **{key: getattr(batch, key) for key in rx.oracle})
        rates.append(((out.llr > 0) != batch.coded).double().mean())
    assert rates[0] > 1e-4 > rates[1]


def test_feedback_decodes_where_the_null_tones_alone_fail():
    code = Code()
    batch = draw(PAPER, -14.5, frames=4, symbols=100, noise="mca", code=code)
    receivers = (
        sblnet.receiver("sbl-null", PAPER),
        sblnet.receiver("sbl-feedback", PAPER, code=code),
    )
    alone, fed = ((code.decode(rx(batch.y).llr) != batch.bits).double().mean() for rx in receivers)
    assert fed < 5e-4 < alone


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="Did you mean 'warm'"):
        sblnet.receiver("sbl-all", SMALL, start="warn")
    with pytest.raises(ValueError, match="tolerance must be a positive number"):
        sblnet.receiver("sbl-sequential", SMALL, tolerance=0)
    with pytest.raises(ValueError, match="needs the argument code="):
        sblnet.receiver("sbl-feedback", SMALL)
    with pytest.raises(TypeError, match="code must be a Code"):
        sblnet.receiver("sbl-feedback", SMALL, code=None)
    with pytest.raises(ValueError, match="no known tones"):
        sblnet.receiver("sbl-null", Ofdm(16, "0-15"))


def test_heeding_the_scatter_changes_no_decision_and_helps_the_decoder():
    code = Code()
    batch = draw(PAPER, -11.5, frames=4, symbols=100, code=code)
    plain, wary = (sblnet.receiver("sbl-null", PAPER, scatter=on)(batch.y) for on in (False, True))
    assert torch.equal(plain.llr > 0, wary.llr > 0)
    before, after = ((code.decode(out.llr) != batch.bits).sum() for out in (plain, wary))
    assert after < before / 3


@pytest.mark.parametrize("name", ["sbl-null", "sbl-feedback", "unfolded-null"])
def test_bursts_80_db_up_do_not_upset_the_kernel_for_several_runs(name):
    ofdm, code = Ofdm(64, "9-25", real=True), Code()
    bursts = 1e4 * (torch.arange(64) < torch.arange(1, 9)[:, None])
    y = draw(ofdm, symbols=8, code=code).sent[0] + to_tones(bursts.double())
    options = {"sbl-null": {"iterations": 70}, "sbl-feedback": {"code": code}}.get(name, {})
    with torch.no_grad():
        fast, exact = (
            sblnet.receiver(name, ofdm, backend=backend, **options)(y).impulses
            for backend in ("auto", "torch")
        )
    assert (fast - exact).abs().max() < 1e-3 * 1e4


def test_feedback_helps_differential_psk_with_no_channel_given():
    ofdm, code = Ofdm.preset("lin2013", modulation="dqpsk"), Code()
    batch = draw(ofdm, -8.5, frames=4, symbols=50, code=code)
    receivers = sblnet.receiver("sbl-null", ofdm), sblnet.receiver("sbl-feedback", ofdm, code=code)
    alone, fed = ((code.decode(rx(0.2 * batch.y).llr) != batch.bits).sum() for rx in receivers)
    assert fed < alone / 2


def test_feedback_reads_no_value_back_inside_its_loop():
    # Meta tensors cannot show this: the checks that read values pass them by.
    class Reads(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            self.count += operation is torch.ops.aten._local_scalar_dense.default
            return operation(*args, **(kwargs or {}))

    def reads(rounds):
        options = {"iterations": rounds, "rounds": rounds, "round_iterations": rounds}
        rx = sblnet.receiver("sbl-feedback", SMALL, code=Code(), backend="torch", **options)
        with Reads() as seen:
            rx(batch.y)
        return seen.count

    batch = draw(SMALL, code=Code())
    assert 0 < reads(1) == reads(3)
