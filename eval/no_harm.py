"""Look for an SNR and a frequency shift at which a receiver does worse than none on a recording.

    python eval/no_harm.py RECORDING... [--frames 20] [--seed 0]

For each recording it prints the largest ratio of a receiver's bit errors to those of
`conventional`, over the points where either makes 50 or more; the ratio over all points; and the
points at which the receiver's errors pass 1.15 times `conventional`'s by three deviations.
"""

import argparse
import math
from pathlib import Path

import sblnet

RECEIVERS = ("sbl-robust", "sbl-ep", "unfolded")
SHIFTS = (0, 0.13, 0.25, 0.37, 0.5, 0.62, 0.75, 0.88)
SYMBOLS = 50


def errors(recording: Path, frames: int, seed: int) -> dict[str, list[int]]:
    """For each receiver, its bit errors at every shift and SNR."""
    experiments = {
        f"shift-{index}": {"noise": {"kind": "trace", "path": str(recording), "shift": shift}}
        for index, shift in enumerate(SHIFTS)
    }
    results = sblnet.evaluate(
        {"experiments": experiments},
        receivers=["conventional", *RECEIVERS],
        snr_db="-12:15:3",
        symbols=SYMBOLS,
        min_symbols=frames * SYMBOLS,
        max_symbols=frames * SYMBOLS,
        floor="off",
        seed=seed,
        quiet=True,
    )
    return {
        name: [point.errors for shifted in results.values() for point in shifted[name].points]
        for name in ("conventional", *RECEIVERS)
    }


def summary(own: list[int], plain: list[int]) -> str:
    """The worst ratio, the overall ratio and the number of harmed points."""
    pairs = list(zip(own, plain, strict=True))
    worst = max((a / max(b, 1) for a, b in pairs if max(a, b) >= 50), default=math.nan)
    harmed = sum(a - 1.15 * b > 3 * math.sqrt(a + b) for a, b in pairs)
    return f"{worst:.2f} / {sum(own) / max(sum(plain), 1):.2f} / {harmed}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    parser.add_argument("--frames", type=int, default=20, help=f"of {SYMBOLS} symbols, a point")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print("| Recording |", " | ".join(f"`{name}`" for name in RECEIVERS), "|")
    print("|---" * (1 + len(RECEIVERS)) + "|")
    for recording in given.recordings:
        counts = errors(recording, given.frames, given.seed)
        cells = [summary(counts[name], counts["conventional"]) for name in RECEIVERS]
        print(f"| {recording.stem} |", " | ".join(cells), "|", flush=True)
