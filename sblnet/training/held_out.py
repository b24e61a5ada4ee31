"""Keeping the end of each recording out of training, so that validation is on unseen noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sblnet.noise.base import Noise
from sblnet.noise.table import Sum
from sblnet.noise.trace import Trace

HELD_OUT_SHARE = 0.2
_SHORTEST = 2048


@dataclass(frozen=True)
class _Part(Trace):
    """The start of a recording, or its held-out end."""

    held_out: bool = False

    @cached_property
    def _recording(self) -> np.ndarray:
        whole = super()._recording
        if len(whole) < _SHORTEST:
            raise ValueError(
                f"{self.path} holds {len(whole)} samples; training needs {_SHORTEST} or more"
            )
        cut = round(len(whole) * (1 - HELD_OUT_SHARE))
        part = whole[cut:] if self.held_out else whole[:cut]
        if (part == part[0]).all():
            side, use = ("after", "validate") if self.held_out else ("before", "train")
            raise ValueError(f"{self.path} is silent {side} sample {cut}: nothing to {use} on")
        return part


def part_of(noise: Noise, *, held_out: bool) -> Noise:
    """`noise` with every recording in it cut to its training part, or to its held-out part."""
    if isinstance(noise, Sum):
        return replace(noise, parts=tuple(part_of(part, held_out=held_out) for part in noise.parts))
    if isinstance(noise, Trace):
        parameters = {key: x for key, x in noise.spec().items() if key not in ("kind", "digest")}
        return _Part(**parameters, held_out=held_out)
    return noise
