"""What the parts of a benchmark share: their input, and the way from a call to a row."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from sblnet.bench import solvers
from sblnet.bench.machine import measure, threads
from sblnet.bench.record import Row
from sblnet.bench.settings import FRAME, Settings
from sblnet.core.seeds import generator
from sblnet.core.tensors import power, to_tones
from sblnet.evaluation.scenario import Batch, Scenario, map_tensors
from sblnet.evaluation.under_test import build_receivers
from sblnet.kernels.backend import Backend, check_backend
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.noise.table import noise_model
from sblnet.receivers.base import Receiver
from sblnet.receivers.table import options_of

LIN2013 = Ofdm.preset("lin2013")
PILOT_TONES = range(36, 105, 8)
"""Nine of its data tones, for the rows that need pilots."""

UNCODED = Scenario(LIN2013, noise_model("gm"), symbols=FRAME)
CODED = replace(UNCODED, code=Code())
SNR_DB, CODED_SNR_DB = -6.0, -14.0
"""About where the best receivers reach a BER of 1e-4."""

SHARED_SYMBOLS = 20
"""The residual noise is that of the first symbols, which are all that the slow peers are given."""


class Rig:
    """One run's settings and device.

    Attributes:
        skipped: why rows of the current part could not be measured.
        failed: what went wrong on the device in the current part.
    """

    def __init__(
        self, settings: Settings, device: torch.device, announce: Callable[[str], object]
    ) -> None:
        self.settings, self.device, self.announce = settings, device, announce
        self.is_cpu = device.type == "cpu"
        self.skipped: dict[str, str] = {}
        self.failed: dict[str, str] = {}

    def backends(self, default: Sequence[Backend] = ("auto",)) -> list[Backend]:
        """The backends that were asked for, or else `default`. An accelerator has but one."""
        chosen: Sequence[Any] = self.settings.backends or default[: None if self.is_cpu else 1]
        return [check_backend(backend) for backend in chosen]

    def draw(
        self,
        scenario: Scenario,
        frames: int,
        snr_db: float = SNR_DB,
        dtype: torch.dtype = torch.complex64,
    ) -> Batch:
        """The same frames for every caller, at either precision."""
        batch = scenario.draw(frames, snr_db, generator("bench", device=self.device))
        return batch._replace(y=batch.y.to(dtype))

    @contextmanager
    def skipping(self, label: str) -> Iterator[None]:
        """Note a peer that is missing, or a receiver that does not apply, and go on."""
        try:
            with self.surviving(label):
                yield
        except ModuleNotFoundError as error:
            self.skipped[label] = f"{str(error.name).partition('.')[0]} is not installed"
        except (ValueError, OSError) as error:
            self.skipped[label] = str(error)

    @contextmanager
    def surviving(self, label: str) -> Iterator[None]:
        """Note that an accelerator lacks the memory, an operator or a dtype, and go on."""
        try:
            yield
        except (RuntimeError, TypeError) as error:
            if self.is_cpu:
                raise
            self.failed[label] = str(error).strip().partition("\n")[0]

    def time(
        self, name: str, case: str, backend: str, call: Callable[[Any], Any], x: Any, symbols: int
    ) -> tuple[Any, Row]:
        """Time `call` on `x`, a tensor or a batch. On the CPU, its first entry warms it."""
        self.announce(label_of(name, case, backend))
        is_batch = isinstance(x, Batch)
        first = map_tensors(lambda part: part[:1], x) if is_batch else x[:1]
        call(first if self.is_cpu or not backend else x)  # A device plans anew for each shape.
        with threads(torch.get_num_threads()):  # A peer may have loaded a BLAS of its own.
            value, timing = measure(lambda: call(x), self.device, self.settings.seconds)
        precision = str((x.y if is_batch else x).dtype).removeprefix("torch.")
        return value, Row(name, case, backend, precision, symbols, *timing)

    def receive(
        self, name: str, case: str, scenario: Scenario, batch: Batch, backends: Sequence[Backend]
    ) -> list[Row]:
        """A row for a receiver on each backend. Decoding after it is not timed."""
        rows = []
        for backend in backends:
            with self.skipping(label_of(name, case)):
                detect = partial(scenario.detect, receiver_for(name, scenario, batch, backend))
                out, row = self.time(name, case, backend, detect, batch, batch.y[..., 0].numel())
                ber = (scenario.decode(out.llr) != batch.bits).double().mean().item()
                left = residual_db(scenario.ofdm, batch, out.impulses.flatten(0, 1))
                rows.append(replace(row, ber=ber, residual_db=left))
        return rows

    def solve(
        self, name: str, build: Callable[[Tensor], solvers.Solver], symbols: int = SHARED_SYMBOLS
    ) -> Row:
        """A row for another solver, on the first `symbols` of the receivers' input."""
        batch = self.draw(UNCODED, self.settings.frames, dtype=torch.complex128)
        known = list(LIN2013.known_tones)
        dft = to_tones(torch.eye(LIN2013.fft_size, dtype=torch.complex128, device=self.device))
        z = batch.y.flatten(0, 1)[:symbols, known]
        impulses, row = self.time(name, "", "", build(dft[known]), z, len(z))
        return replace(row, residual_db=residual_db(LIN2013, batch, impulses))

    @cached_property
    def textbook(self) -> Row:
        """The baseline at its best: threads can slow down so small an inverse."""
        rows = []
        for count in {1, torch.get_num_threads()}:
            with threads(count):
                rows.append(self.solve("textbook loop", solvers.textbook))
        return min(rows, key=lambda row: row.seconds)


def label_of(*words: str) -> str:
    """What a measurement is called while it runs, and where it is skipped or fails."""
    return ", ".join(filter(None, words))


def receiver_for(
    name: str, scenario: Scenario, batch: Batch, backend: Backend = "auto"
) -> Receiver:
    """One of our receivers as a sweep builds it, on the device of `batch`."""
    built, _ = build_receivers([{"name": name, "backend": backend}], scenario, batch)
    return built[name].receiver


def links_of(name: str) -> list[Scenario]:
    """The uncoded link unless a receiver needs a code, and the coded one if it can use one."""
    code = options_of(name).get("code")
    if code is None:
        return [UNCODED]
    return [CODED] if code.default is code.empty else [UNCODED, CODED]


def residual_db(ofdm: Ofdm, batch: Batch, impulses: Tensor) -> float:
    """The noise on the data tones after taking off `impulses` [symbols, N], over that before."""
    noise = batch.noise.flatten(0, 1)[:SHARED_SYMBOLS]
    left = noise - impulses[:SHARED_SYMBOLS].to(noise.device)
    after, before = (power(ofdm.data(to_tones(x))).sum() for x in (left, noise))
    return 10 * (after / before).log10().item()


def against(rows: Iterable[Row], baseline: Row | None) -> list[Row]:
    """The rows with their speed over that of `baseline`, if there is one."""
    return [replace(row, ratio=row.rate / baseline.rate) if baseline else row for row in rows]
