"""What a benchmark measures. Importing this loads no torch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sblnet.core.limits import SYMBOLS, check_fft_size
from sblnet.core.names import check_name
from sblnet.core.options import check_count, check_number

FRAME = 100
"""Symbols in a frame."""

BACKENDS: tuple[Literal["auto", "torch"], ...] = ("auto", "torch")

# The peers come last, so that their libraries are not yet in the memory that `sweep` reports.
PARTS = {
    "agreement": "The device's results against the CPU's",
    "receivers": "Each receiver against the textbook loop",
    "transforms": "The all-tone receivers against their FFTs alone",
    "launches": "What a call hands to an accelerator",
    "captures": "Whole captures",
    "link": "Simulating the link against receiving it",
    "sweep": "A whole sweep",
    "sizes": "Cost by FFT size",
    "sparse": "Sequential SBL against EM, by the share of impulses",
    "layouts": "Pilots and real signals",
    "batches": "Speed by batch size",
    "peers": "Other solvers of the null-tone problem",
    "decoders": "Decoders",
}


@dataclass(frozen=True)
class Settings:
    """The options of `sblnet bench`.

    Attributes:
        parts: names from `PARTS`.
        receivers: replace each part's own choice, except in `captures`, `peers` and `decoders`.
        backends: "auto", "torch" or both, for every row of ours. By default "auto", and "torch"
            too for the decoders and the main receivers.
        symbols: in one call, rounded up to frames of 100; also the length of the shorter capture.
        fft_sizes: for `sizes`.
        batches: symbols in one call, for `batches`.
        sweep_symbols: for `sweep`.
        seconds: spent on repeating each row; 0 times it once.
        device: "cpu", "cuda", "cuda:1" or "auto".
        threads: for torch, the kernels and the peers; torch's own setting by default.
    """

    parts: Sequence[str] = tuple(PARTS)
    receivers: Sequence[str] = ()
    backends: Sequence[str] = ()
    symbols: int = 4000
    fft_sizes: Sequence[int] = (128, 256, 512, 1024, 2048, 4096)
    batches: Sequence[int] = (1, 100, 1000, 10_000)
    sweep_symbols: int = 1_000_000
    seconds: float = 0.4
    device: str = "cpu"
    threads: int | None = None

    def __post_init__(self) -> None:
        for name in ("parts", "receivers", "backends", "fft_sizes", "batches"):
            given = getattr(self, name)
            items = given.split(",") if isinstance(given, str) else given
            object.__setattr__(self, name, tuple(dict.fromkeys(items)))
        if not self.parts:
            raise ValueError("parts is empty")
        checked: dict[str, object] = {
            "parts": tuple(check_name("part", part, PARTS) for part in self.parts),
            "backends": tuple(check_name("backend", x, BACKENDS) for x in self.backends),
            "fft_sizes": tuple(check_fft_size("each of fft_sizes", x, 16) for x in self.fft_sizes),
            "batches": tuple(check_count("each of batches", x, 1, SYMBOLS) for x in self.batches),
            "symbols": check_count("symbols", self.symbols, 1, SYMBOLS),
            "sweep_symbols": check_count("sweep_symbols", self.sweep_symbols, 1),
            "seconds": check_number("seconds", self.seconds, 0, unit="s"),
            "threads": None
            if self.threads is None
            else check_count("threads", self.threads, 1, 1024),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def frames(self) -> int:
        """Frames in one call."""
        return math.ceil(self.symbols / FRAME)
