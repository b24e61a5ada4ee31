"""Fine-tune the shipped `unfolded` receiver on a noise recording.

The same from a shell: sblnet train finetune --data.noise line.npy
"""

import tempfile
from pathlib import Path

import numpy as np

import sblnet


def record(path, seed, length=200_000):
    """A stand-in for your own recording: a background, and pulses that each have two echoes."""
    rng = np.random.default_rng(seed)
    background, pulses = rng.normal(size=(2, length)) + 1j * rng.normal(size=(2, length))
    pulses *= 30 * (rng.random(length) < 0.04)
    np.save(path, background + np.convolve(pulses, [1, 0, 0.8j, 0, -0.6], "same"))
    return path


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    # Far shorter than the recipe's own run, so that the example takes seconds.
    run = sblnet.train(
        "finetune",
        out=folder / "run",
        data={"noise": record(folder / "line.npy", seed=0), "snr_db": [-20, -12], "frames": 2},
        optimizer={"groups": 1},
        validation={"groups": 4, "links": {}},
        trainer={"max_steps": 15},
    )
    # A second recording of the same line, which training has not seen.
    sblnet.evaluate(
        noise=record(folder / "later.npy", seed=1),
        receivers=[
            {"name": "unfolded", "label": "shipped"},
            {"name": "unfolded", "label": "fine-tuned", "weights": run.best},
        ],
        snr_db="-20:-10:2",
        target_ber=1e-2,
        max_symbols=1000,
    )
