"""A benchmark's measurements, and their versioned JSON."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sblnet.core.files import atomic
from sblnet.core.formats import load_json

FORMAT, VERSION = "sblnet-bench", 2


@dataclass(frozen=True)
class Row:
    """One measurement.

    Attributes:
        name: a receiver, decoder or peer.
        case: the input, where a part has several.
        backend: "auto" or "torch"; empty for a peer.
        precision: the dtype of the input.
        symbols: OFDM symbols in one call.
        seconds: the best wall time of a call, warm; 0 in a part that times nothing.
        runs: the calls that it is the best of.
        peak_bytes: the most memory that a call added, where the system tells. For a sweep, the
            most that the process held.
        ratio: against the part's baseline, which its table names.
        ber: the bit error rate, after decoding on a coded link.
        residual_db: the noise left on the data tones, relative to that before.
        bits: information bits in one call of a decoder, or the decisions that were compared.
        differing: how many of those differ from our first row of the same case, or from the CPU's.
        deviation: the median over the symbols of ‖LLRs − the CPU's‖ / ‖the CPU's‖.
        operators, waits, copies: as in `counting.Counts`.
        delivered: the share of a capture's frames that gave a payload.

    Version 1 ends at `differing`, and lacks a part's `failed`.
    """

    name: str
    case: str
    backend: str
    precision: str
    symbols: int
    seconds: float
    runs: int
    peak_bytes: int | None = None
    ratio: float | None = None
    ber: float | None = None
    residual_db: float | None = None
    bits: int | None = None
    differing: int | None = None
    deviation: float | None = None
    operators: int | None = None
    waits: int | None = None
    copies: int | None = None
    delivered: float | None = None

    @property
    def rate(self) -> float:
        """Symbols a second."""
        return self.symbols / self.seconds


@dataclass
class Part:
    """The rows of one table, why any others are missing, and what failed on the device."""

    rows: list[Row] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)


@dataclass
class Benchmark:
    """One run: the machine with its library versions, the settings, and the parts by name."""

    machine: dict[str, Any]
    settings: dict[str, Any]
    parts: dict[str, Part] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        """Write JSON, whole or not at all."""
        text = json.dumps({"format": FORMAT, "version": VERSION, **asdict(self)}, indent=1)
        with atomic(path) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")


def load_benchmark(path: str | Path) -> Benchmark:
    """Read what `sblnet bench --out` wrote."""
    return load_json(Path(path), FORMAT, VERSION, _benchmark)


def _benchmark(stored: dict[str, Any]) -> Benchmark:
    parts = {
        name: Part([Row(**row) for row in part["rows"]], part["skipped"], part.get("failed", {}))
        for name, part in stored["parts"].items()
    }
    return Benchmark(stored["machine"], stored["settings"], parts)
