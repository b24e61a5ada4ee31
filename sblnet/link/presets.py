"""Named numerologies. The powerline ones follow secondary sources and claim no conformance."""

from typing import Any

_G3 = {
    "fft_size": 256,
    "cyclic_prefix": 30,
    "overlap": 8,
    "real": True,
    "modulation": "dqpsk",
    "preamble_symbols": 9.5,
}

PRESETS: dict[str, dict[str, Any]] = {
    # The paper gives no prefix; an eighth of the window is ours.
    "lin2013": {"fft_size": 128, "data_tones": range(33, 105), "cyclic_prefix": 16},
    "g3-cenelec-a": {**_G3, "data_tones": range(23, 59), "sample_rate": 400e3},
    "g3-fcc": {**_G3, "data_tones": range(33, 105), "sample_rate": 1.2e6},
    "prime": {
        "fft_size": 512,
        "data_tones": range(87, 183),
        "pilot_tones": (86,),
        "cyclic_prefix": 48,
        "real": True,
        "modulation": "dqpsk",
        "differential_axis": "frequency",
        "preamble_symbols": 1,
        "sample_rate": 250e3,
    },
}
