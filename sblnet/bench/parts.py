"""The parts of a benchmark that measure receivers. Each yields the rows of one table."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import torch

from sblnet.bench import solvers
from sblnet.bench.machine import measure, threads
from sblnet.bench.record import Row
from sblnet.bench.rig import (
    CODED,
    CODED_SNR_DB,
    LIN2013,
    PILOT_TONES,
    SNR_DB,
    UNCODED,
    Rig,
    against,
    links_of,
)
from sblnet.bench.settings import BACKENDS, FRAME
from sblnet.evaluation.run import evaluate
from sblnet.evaluation.scenario import Batch, Scenario
from sblnet.link.ofdm import Ofdm
from sblnet.noise.table import noise_model
from sblnet.receivers.table import RECEIVERS

_MAIN = ("sbl-null", "sbl-ep", "unfolded")
# In `sparse`: an impulse's power and the signal's, both over the background's.
_IMPULSE_POWER, _SIGNAL_DB = 1000, 12


def receivers(rig: Rig) -> Iterator[Row]:
    """Every receiver; those that can use the decoder also on a coded link."""
    frames, names = rig.settings.frames, rig.settings.receivers or list(RECEIVERS)
    rows, coded_rows = [rig.textbook], []
    for name in names:
        if CODED in links_of(name):
            batch = rig.draw(CODED, frames, CODED_SNR_DB)
            coded_rows += rig.receive(name, "coded", CODED, batch, rig.backends())
        if UNCODED in links_of(name):
            backends = rig.backends(BACKENDS) if name in _MAIN else rig.backends()
            rows += rig.receive(name, "", UNCODED, rig.draw(UNCODED, frames), backends)
    yield from against(rows + coded_rows, rig.textbook)


def link(rig: Rig) -> Iterator[Row]:
    """Drawing a batch against detecting it, on one thread as a sweep's blocks are."""
    frames = rig.settings.frames
    for case, scenario in (("uncoded", UNCODED), ("coded", CODED)):

        def draw(like: Batch, scenario: Scenario = scenario) -> Batch:
            return rig.draw(scenario, len(like.y))

        with threads(1):
            batch = rig.draw(scenario, frames)
            _, drawing = rig.time("the link", case, "", draw, batch, frames * FRAME)
            rows = _each(rig, ["sbl-ep"], case, scenario, batch)
        yield from against([*rows, drawing], rows[0] if rows else None)


def sweep(rig: Rig) -> Iterator[Row]:
    """One point of `sblnet eval`, from drawing the bits to counting the errors."""
    for name in rig.settings.receivers or ["sbl-ep"]:
        for backend in rig.backends():
            rig.announce(f"{name}, {backend}")
            with rig.skipping(name):
                point = partial(
                    evaluate,
                    receivers=[{"name": name, "backend": backend}],
                    snr_db=SNR_DB,
                    device=rig.device,
                    quiet=True,
                )
                point(max_symbols=FRAME)
                symbols = rig.settings.sweep_symbols
                whole = partial(point, min_symbols=symbols, max_symbols=symbols)
                results, timing = measure(whole, rig.device, 0, whole_process=True)
                (counts,) = results["sweep"][name].points
                symbols, ber = counts.frames * FRAME, counts.errors / counts.bits
                yield Row(name, "", backend, "complex64", symbols, *timing, ber=ber)


def sizes(rig: Rig) -> Iterator[Row]:
    """The paper's layout at other FFT sizes, with about as many samples in each call."""
    unit: dict[tuple[str, str], float] = {}
    marks = LIN2013.data_tones[0], LIN2013.data_tones[-1] + 1, LIN2013.cyclic_prefix
    for size in sorted(rig.settings.fft_sizes):
        start, stop, prefix = (mark * size // LIN2013.fft_size for mark in marks)
        ofdm = Ofdm(size, range(start, stop), cyclic_prefix=prefix)
        scenario, frames = replace(UNCODED, ofdm=ofdm), rig.settings.frames
        frames = max(frames * LIN2013.fft_size // size, min(frames, 2 * torch.get_num_threads()))
        batch = rig.draw(scenario, frames)
        for row in _each(rig, ["sbl-ep", "unfolded"], f"N = {size}", scenario, batch):
            cost = 1 / (row.rate * size * math.log2(size))
            yield replace(row, ratio=cost / unit.setdefault((row.name, row.backend), cost))


def sparse(rig: Rig) -> Iterator[Row]:
    """Impulses 30 dB over a fixed background, in more and more of the samples."""
    for share in (0.01, 0.03, 0.1):
        weights, variances = [1 - share, share], [1, _IMPULSE_POWER]
        mixture = {"kind": "mixture", "weights": weights, "variances": variances}
        scenario = replace(UNCODED, noise=noise_model(mixture))
        snr_db = _SIGNAL_DB - 10 * math.log10(1 + (_IMPULSE_POWER - 1) * share)
        batch = rig.draw(scenario, rig.settings.frames, snr_db)
        rows = _each(rig, ["sbl-null", "sbl-sequential"], f"{share:.0%} impulses", scenario, batch)
        yield from against(rows, rows[0] if rows else None)


def layouts(rig: Rig) -> Iterator[Row]:
    """Layouts whose known tones are not one run, with a quarter of the symbols."""
    named = {"lin2013, 9 pilots": Ofdm.preset("lin2013", pilot_tones=PILOT_TONES)}
    named |= {name: Ofdm.preset(name) for name in ("g3-cenelec-a", "g3-fcc", "prime")}
    for case, ofdm in named.items():
        scenario = replace(UNCODED, ofdm=ofdm)
        batch = rig.draw(scenario, math.ceil(rig.settings.frames / 4))
        yield from _each(rig, _MAIN, case, scenario, batch)


def batches(rig: Rig) -> Iterator[Row]:
    """From one symbol a call, which shows the latency, upwards."""
    for symbols in rig.settings.batches:
        scenario = replace(UNCODED, symbols=min(symbols, FRAME))
        yield from _each(rig, _MAIN, "", scenario, rig.draw(scenario, math.ceil(symbols / FRAME)))


def peers(rig: Rig) -> Iterator[Row]:
    """Other libraries, and those of our receivers that see the same null tones."""
    batch = rig.draw(UNCODED, rig.settings.frames, dtype=torch.complex128)
    assert batch.variance is not None
    rows = [rig.textbook, rig.solve("batched dense torch", solvers.dense_torch, 2 * FRAME)]
    others: dict[str, Callable[..., solvers.Solver]] = {
        "scikit-learn ARD": solvers.ard,
        "fastrvm": solvers.fastrvm,
        "spgl1": partial(solvers.spgl1, background=batch.variance.min().item()),
    }
    for name, build in others.items():
        with rig.skipping(name):
            rows.append(rig.solve(name, build))
    for name in ("sbl-null", "sbl-sequential", "cs-ls"):
        rows += rig.receive(name, "", UNCODED, batch, rig.backends())
    yield from against((replace(row, ber=None) for row in rows), rig.textbook)


def _each(
    rig: Rig, default: Sequence[str], case: str, scenario: Scenario, batch: Batch
) -> list[Row]:
    names, backends = rig.settings.receivers or default, rig.backends()
    return [row for name in names for row in rig.receive(name, case, scenario, batch, backends)]
