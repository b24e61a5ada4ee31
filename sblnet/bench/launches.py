"""The part that counts what each call would hand to an accelerator. Nothing is timed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import torch

from sblnet.bench.counting import Counts, count
from sblnet.bench.record import Row
from sblnet.bench.rig import LIN2013, Rig, links_of, receiver_for
from sblnet.bench.settings import FRAME
from sblnet.core.seeds import generator
from sblnet.evaluation.scenario import Scenario, map_tensors
from sblnet.link.code import Code

FRAMES = 256
"""In a counted call."""

_RECEIVERS = ("sbl-null", "unfolded-null", "sbl-ep", "unfolded", "sbl-feedback", "sbl-turbo")


def launches(rig: Rig) -> Iterator[Row]:
    """The decoders, the receivers, and those that can use the decoder on a coded link."""

    def row(name: str, case: str, counts: Counts) -> Row:
        untimed = Row(name, case, "", "", FRAMES * FRAME, 0.0, 0, operators=counts.operators)
        return replace(untimed, waits=counts.waits, copies=counts.copies)

    for name in ("decode", "extrinsic"):
        yield row(f"Code.{name}", "", of_decoder(getattr(Code(), name)))
    for name in rig.settings.receivers or _RECEIVERS:
        for scenario in links_of(name):
            rig.announce(name)
            with rig.skipping(name):
                yield row(name, "coded" if scenario.code else "", of_receiver(name, scenario))


def of_decoder(decoder: Callable[..., object]) -> Counts:
    """The counts of a method of `Code`, warm and with the checks off."""
    llr = torch.empty(FRAMES, FRAME, LIN2013.bits_per_symbol, device="meta")
    return count(partial(decoder, llr, check=False))


def of_receiver(name: str, scenario: Scenario, frames: int = FRAMES) -> Counts:
    """The counts of a receiver as a sweep runs it: warm, on its device, with the checks off."""
    one = scenario.draw(1, 0.0, generator("launches"))
    batch = map_tensors(lambda x: x.new_empty(frames, *x.shape[1:], device="meta"), one)
    receiver = receiver_for(name, scenario, batch)
    return count(partial(scenario.detect, receiver, batch, check=False))
