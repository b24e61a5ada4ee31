"""A benchmark's measurements, and their versioned JSON."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sblnet.core.files import atomic
from sblnet.core.formats import load_json

FORMAT, VERSION = "sblnet-bench", 1


@dataclass(frozen=True)
class Row:
    """One measurement.

    Attributes:
        name: a receiver, decoder or peer.
        case: the input, where a part has several.
        backend: "auto" or "torch"; empty for a peer.
        precision: the dtype of the input.
        symbols: OFDM symbols in one call.
        seconds: the best wall time of a call, warm.
        runs: the calls that it is the best of.
        peak_bytes: the most memory that a call added, where the system tells. For a sweep, the
            most that the process held.
        ratio: against the part's baseline, which its table names.
        ber: the bit error rate, after decoding on a coded link.
        residual_db: the noise left on the data tones, relative to that before.
        bits: information bits in one call of a decoder.
        differing: of those decisions, how many differ from our first row of the same case.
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

    @property
    def rate(self) -> float:
        """Symbols a second."""
        return self.symbols / self.seconds


@dataclass
class Part:
    """The rows of one table, and why any others are missing."""

    rows: list[Row] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)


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
        name: Part([Row(**row) for row in part["rows"]], part["skipped"])
        for name, part in stored["parts"].items()
    }
    return Benchmark(stored["machine"], stored["settings"], parts)
