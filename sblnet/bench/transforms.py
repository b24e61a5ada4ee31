"""The part that sets the all-tone receivers beside the cost of their FFTs alone."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from sblnet.bench.counting import count
from sblnet.bench.record import Row
from sblnet.bench.rig import LIN2013, UNCODED, Rig, receiver_for
from sblnet.bench.settings import FRAME
from sblnet.evaluation.scenario import Batch
from sblnet.kernels import fft
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import kernel
from sblnet.kernels.simd.threads import run

_CACHED_FRAMES = 4  # For each thread. On the CPU, torch's FFT is quickest on about this many.


def transforms(rig: Rig) -> Iterator[Row]:
    """Each receiver, then as many FFTs as its torch path makes: in torch, and in the kernels."""
    batch = rig.draw(UNCODED, rig.settings.frames)
    solvers = [("torch.fft", _in_torch), *[("the kernels' FFT", _in_lanes)] * batch.y.is_cpu]
    for name in rig.settings.receivers or ("sbl-ep", "unfolded"):
        for own in rig.receive(name, name, UNCODED, batch, rig.backends()[:1]):
            times = _transforms_a_symbol(name, batch)
            case = f"{times} FFTs a symbol"
            yield replace(own, case=case, ber=None, peak_bytes=None)
            for label, solver in solvers if times else ():
                _, row = rig.time(label, case, "", partial(solver, times), batch.y, own.symbols)
                yield replace(row, ratio=own.seconds / row.seconds, peak_bytes=None)


def _transforms_a_symbol(name: str, batch: Batch) -> int:
    """Counted on the input itself, since on the CPU `unfolded` skips a pulse fit it cannot use."""
    detect = partial(UNCODED.detect, receiver_for(name, UNCODED, batch, "torch"), batch)
    with torch.inference_mode():
        return round(count(detect, warm=False).transformed / batch.y.numel())


def _in_torch(times: int, y: Tensor) -> None:
    for block in y.split(_CACHED_FRAMES * torch.get_num_threads() if y.is_cpu else len(y)):
        for _ in range(times):
            torch.fft.fft(block)


def _in_lanes(times: int, y: Tensor) -> Tensor:
    rows, out = y.view(len(y) * FRAME, -1), torch.empty_like(y).view(len(y) * FRAME, -1)
    twiddles = fft.twiddles(LIN2013.fft_size, y.dtype)
    run(_repeated, len(rows), rows, twiddles, times, out, grain=lanes.WIDEST)
    return out


@kernel
def _repeated(start: int, stop: int, rows: Any, twiddles: Any, times: int, out: Any) -> None:
    x = lanes.complex_zeros(rows.shape[1], rows)
    for first in range(start, stop, lanes.width(rows)):
        lanes.read_rows(rows, first, x)
        for _ in range(times):
            fft.forward_scrambled(x, twiddles)
        lanes.write_rows(x, out, first)
