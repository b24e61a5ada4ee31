"""The part that checks a device's results against the CPU's, on the same input."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from sblnet.bench.record import Row
from sblnet.bench.rig import CODED, PILOT_TONES, Rig, label_of, links_of, receiver_for
from sblnet.core.seeds import generator
from sblnet.evaluation.scenario import Batch, Scenario, map_tensors
from sblnet.kernels.backend import Backend
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.table import RECEIVERS

MOST_DEVIATION = 0.01
"""Of the median symbol's LLRs. Rounding can send an iteration another way on a few symbols."""

MOST_DIFFERING = 0.005
"""The share of decisions that may differ."""

_FRAMES, _SYMBOLS, _SNR_DB = 2, 40, -6.0
_LLR_MEAN, _LLR_SPREAD = 2.0, 1.5  # Of the decoders' input.
_G3 = Ofdm.preset("g3-cenelec-a", modulation="dqpsk")
_PILOTS = Ofdm.preset("lin2013", pilot_tones=PILOT_TONES, modulation="16qam")

Call = Callable[[torch.device, Backend], Tensor]


def agreement(rig: Rig) -> Iterator[Row]:
    """The decoders and every receiver in torch on the device, against the CPU's kernels."""
    llr = _LLR_MEAN * (2 * _drawn(CODED).coded - 1.0)
    llr += _LLR_SPREAD * torch.randn(llr.shape, generator=generator("agreement"))
    for name in ("decode", "extrinsic"):
        yield from _compared(rig, f"Code.{name}", "", partial(_decoded, name, llr))
    for name in rig.settings.receivers or RECEIVERS:
        link = links_of(name)[-1]
        for case, scenario in (("lin2013", link), ("g3-cenelec-a", replace(link, ofdm=_G3))):
            yield from _compared(rig, name, case, partial(_detected, name, scenario))
    for name in rig.settings.receivers or ["sbl-ep"]:
        scenario = replace(links_of(name)[0], ofdm=_PILOTS, channel_estimate="pilots")
        yield from _compared(rig, name, "estimated channel", partial(_detected, name, scenario))


def _drawn(scenario: Scenario) -> Batch:
    return replace(scenario, symbols=_SYMBOLS).draw(_FRAMES, _SNR_DB, generator("agreement"))


def _decoded(name: str, llr: Tensor, device: torch.device, backend: Backend) -> Tensor:
    out = getattr(Code(), name)(llr.to(device), backend=backend)
    return out if out.is_floating_point() else (2.0 * out - 1)[:, None]


def _detected(name: str, scenario: Scenario, device: torch.device, backend: Backend) -> Tensor:
    batch = map_tensors(lambda x: x.to(device), _drawn(scenario))
    return scenario.detect(receiver_for(name, scenario, batch, backend), batch).llr


def _compared(rig: Rig, name: str, case: str, call: Call) -> Iterator[Row]:
    label = label_of(name, case)
    rig.announce(label)
    with rig.skipping(label):
        expected = call(torch.device("cpu"), "auto")
        # What works on the CPU is not skipped, whatever the device makes of it.
        rig.failed[label] = "it gave no result"
        found = call(rig.device, "torch").cpu()
        if not found.isfinite().all():
            rig.failed[label] = "its LLRs hold NaN or infinity"
            return
        differing = int(((found > 0) != (expected > 0)).sum())
        errors = (found - expected).norm(dim=-1) / expected.norm(dim=-1).clamp_min(1e-30)
        deviation = errors.median().item()
        rig.failed[label] = "its LLRs are not those of the CPU"
        if deviation <= MOST_DEVIATION and differing <= MOST_DIFFERING * found.numel():
            del rig.failed[label]
        row = Row(name, case, "", "", _FRAMES * _SYMBOLS, 0.0, 0, bits=found.numel())
        yield replace(row, differing=differing, deviation=deviation)
