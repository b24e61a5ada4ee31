"""What a sweep measured: points, curves and comparisons."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from sblnet.core.names import check_name
from sblnet.evaluation.statistics import Estimate, bursty_total, crossing, proportion, scatter

BASELINE, BOUND = "conventional", "genie"
Stop = Literal["errors", "budget", "skipped"]

_WORST_BURST_MARGIN = 3  # A missed burst may exceed the worst of n by this share over n.


@dataclass(frozen=True)
class Point:
    """One receiver's counts at one SNR. In a sweep of packets, each counts as a single bit.

    Attributes:
        stop: why counting ended: on enough "errors", on the "budget" of symbols, or "skipped"
            because the curve had ended at a lower SNR. None if the point is unfinished.
        blocks: the blocks of frames that are counted; a resumed sweep goes on from here.
        bits: the information bits sent.
        squares: the sum over frames of the square of their bit errors.
        worst: the bit errors of the worst frame.
        wrong: the wrong payloads that were passed as good; None unless packets are counted.
    """

    snr_db: float
    stop: Stop | None = None
    blocks: int = 0
    frames: int = 0
    bits: int = 0
    errors: int = 0
    error_frames: int = 0
    squares: int = 0
    worst: int = 0
    wrong: int | None = None

    def plus(self, errors: Sequence[int], frame_bits: int, wrong: int | None = None) -> "Point":
        """The point after one more block, given the bit errors of each of its frames."""
        return replace(
            self,
            blocks=self.blocks + 1,
            frames=self.frames + len(errors),
            bits=self.bits + len(errors) * frame_bits,
            errors=self.errors + sum(errors),
            error_frames=self.error_frames + sum(count > 0 for count in errors),
            squares=self.squares + sum(count**2 for count in errors),
            worst=max(self.worst, *errors),
            wrong=None if wrong is None else (self.wrong or 0) + wrong,
        )

    @property
    def variance(self) -> float:
        """The variance of `errors`."""
        return scatter(self.errors, self.squares, self.frames)


@dataclass
class Curve:
    """One receiver's points, by rising SNR.

    Attributes:
        receiver: its name in the table of receivers, or the name of a user's class or function.
    """

    receiver: str
    points: list[Point]

    @property
    def measured(self) -> list[Point]:
        """The points that were counted to their end."""
        return [point for point in self.points if point.stop in ("errors", "budget")]

    def point(self, snr_db: float) -> Point:
        """The counts at an SNR; a ValueError if it was skipped or is not on the grid."""
        for point in self.measured:
            if point.snr_db == round(snr_db, 3):
                return point
        raise ValueError(f"{self.receiver} was not measured at {snr_db:g} dB")

    def ber(self, snr_db: float) -> Estimate:
        """The bit error rate at an SNR. With no errors, only its upper limit means anything."""
        return self.bit_error_rates()[self.point(snr_db).snr_db]

    def fer(self, snr_db: float) -> Estimate:
        """The frame error rate at an SNR."""
        point = self.point(snr_db)
        return proportion(point.error_frames, point.frames)

    def bit_error_rates(self) -> dict[float, Estimate]:
        """The BER of every measured point, by SNR; in a sweep of packets, the PER."""
        if any(point.wrong is not None for point in self.measured):
            return {x.snr_db: proportion(x.error_frames, x.frames) for x in self.measured}
        rates, usual = {}, None
        for point in self.measured:
            seen = point.error_frames
            if seen:
                # A few bursts say little of their size, so the lower SNRs count as one more.
                own = point.variance / point.errors
                usual = own * ((usual or own) / own) ** (1 / (seen + 1))
            # The fewer were seen, the more a missed one may exceed the worst of them.
            margin = 1 + _WORST_BURST_MARGIN / max(seen, 1)
            worst = (point.worst - point.errors / point.frames) * margin
            burst = max(1.0, worst, usual or 0)
            total = bursty_total(point.errors, point.variance, burst, point.frames)
            rates[point.snr_db] = Estimate(*(min(1.0, count / point.bits) for count in total))
        return rates

    def snr_at(self, ber: float) -> Estimate | None:
        """The SNR in dB from which the curve stays under `ber`; None if no points bracket it."""
        rates = self.bit_error_rates()
        return crossing(list(rates), list(rates.values()), ber)


@dataclass
class Comparison:
    """One experiment's curves, by the receivers' labels: `comparison["sbl-null"]`.

    Attributes:
        symbols: OFDM symbols in a frame.
        ebn0_offset_db: Eb/N0 less the SNR.
        skipped: why each receiver that does not apply to this link was left out.
        published: gains in dB that a publication reports, by label.
        settings: all that decides the counts, with digests in place of weights and recordings.
    """

    title: str
    target_ber: float
    symbols: int
    ebn0_offset_db: float
    curves: dict[str, Curve]
    skipped: dict[str, str] = field(default_factory=dict)
    published: dict[str, float] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)

    def __getitem__(self, label: str) -> Curve:
        if label in self.skipped:
            raise ValueError(f"{label} was skipped: {self.skipped[label]}")
        return self.curves[check_name("receiver", label, self.curves)]

    @property
    def complete(self) -> bool:
        """Whether every point is finished."""
        return all(point.stop for curve in self.curves.values() for point in curve.points)

    @property
    def counts_packets(self) -> bool:
        """Whether its error rates, and `target_ber`, are of packets rather than bits."""
        return "packets" in self.settings

    @property
    def rate_name(self) -> str:
        """What its error rates are called."""
        return "PER" if self.counts_packets else "BER"

    @property
    def snr_name(self) -> str:
        """What the experiment's `snr_db` measures, for an axis or a column."""
        names = {"background": "SNR over background", "n0": "Es/N0"}
        return names.get(self.settings.get("snr_over", ""), "SNR")

    def gain(self, label: str, over: str = BASELINE) -> Estimate | None:
        """The dB that `label` saves at the target BER; None unless both curves cross it."""
        own, other = (self[name].snr_at(self.target_ber) for name in (label, over))
        if own is None or other is None:
            return None
        return Estimate(0.0, 0.0, 0.0) if label == over else other.minus(own)

    def distance(self, label: str) -> Estimate | None:
        """The dB by which `label` trails the genie at the target BER."""
        return self.gain(BOUND, over=label)


@dataclass(eq=False)
class Results(Mapping[str, Comparison]):
    """A recipe's comparisons by experiment name: `results["coded-gm"]["sbl-null"].ber(-9)`.

    Attributes:
        name: the recipe's name, which is also that of its experiment if it has just one.
        folder: where the results are stored, if they are.
    """

    name: str
    experiments: dict[str, Comparison]
    folder: Path | None = None

    def __getitem__(self, name: str) -> Comparison:
        if name not in self.experiments:
            raise KeyError(f"no experiment {name!r}; there are: {', '.join(self.experiments)}")
        return self.experiments[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.experiments)

    def __len__(self) -> int:
        return len(self.experiments)

    @property
    def complete(self) -> bool:
        """Whether every point of every experiment is finished."""
        return all(comparison.complete for comparison in self.values())
