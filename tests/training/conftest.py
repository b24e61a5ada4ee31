import copy

import numpy as np
import pytest

_TINY = {
    "model": {"name": "unfolded-null", "layers": 2, "hidden": 4},
    "data": {
        "noise": ["gm", "mca"],
        "layouts": ["random"],
        "fft_sizes": [32],
        "snr_db": [-5, 5],
        "symbols": 4,
        "frames": 2,
    },
    "optimizer": {"groups": 1, "learning_rate": 0.02},
    "validation": {"groups": 6},
    "trainer": {"max_steps": 4},
}


@pytest.fixture
def tiny():
    """A recipe whose steps take milliseconds."""
    return copy.deepcopy(_TINY)


@pytest.fixture
def unvalidated(tiny):
    tiny["trainer"]["limit_val_batches"] = 0
    return tiny


@pytest.fixture
def recording(tmp_path):
    """A recording that is a carrier at bin 4 of 32, but in its last fifth at bin 12."""
    n = np.arange(10_000)
    np.save(tmp_path / "line.npy", np.exp(2j * np.pi * n * np.where(n < 8000, 4, 12) / 32))
    return tmp_path / "line.npy"


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a tiny run's time."""
    monkeypatch.setattr("sblnet.training.board._figures", lambda *_: {})
