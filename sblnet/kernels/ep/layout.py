"""What the kernels of expectation propagation are given, and where they keep their state.

A batch has F frames of S symbols, on N tones of which D carry data.
"""

from typing import Any, NamedTuple

MEMORY, MEMORY_DECAY = 8, 0.5  # As in `sblnet.sbl.ep.network`.

# The columns of `State.by_symbol`. Six from CURVATURE are a `SampleSummary`.
U_VARIANCE, R_VARIANCE, NOISE, TEMPERATURE, IN_BAND_TEMPERATURE = range(5)
CURVATURE, RATE, QUIET_POWER, LOG_POWER, CLUSTERING, SHRINKAGE, SYMBOL_MEMORY = range(5, 12)
SYMBOL_COLUMNS = SYMBOL_MEMORY + MEMORY

# The entries of `State.by_frame`.
FRAME_RATE, FRAME_MEMORY = range(2)

# The rows of the table [TONE_ROWS, N] of the frame at hand: what is given, a `Moments`, logarithms
# for the network, and narrow and wide means.
RESPONSE_REAL, RESPONSE_IMAG, BACKGROUND, TONE_SIGNAL, IS_DATA, DATA_DENSITY = range(6)
MOMENTS, MOMENT_TERMS = 6, 8
WEIGHT, OBSERVED, PREDICTED, SYMBOL_VARIANCE, STATIONARITY = range(6, 11)
ESTIMATE_POWER, CORRELATION_REAL, CORRELATION_IMAG = range(11, 14)
MISFIT, RESIDUAL, LOG_RESPONSE, LOG_ESTIMATE = range(14, 18)
NEAR_REAL, NEAR_IMAG, NEAR_ESTIMATE, NEAR_MISFIT, NEAR_RESIDUAL = range(18, 23)
FAR_MISFIT, FAR_RESIDUAL, TONE_ROWS = range(23, 26)


class Layout(NamedTuple):
    """The tones and the constellation.

    Attributes:
        real: whether the signal is real.
        twiddles, order: the FFT's twiddles and scrambled order.
        places: each tone's place among the data tones [N]: −1 if it is known, and D more for a
            mirror image.
        origin: the turn of each data tone's constellation [D].
        points, levels: the constellation, and the levels of an axis if it is a square QAM.
        density: the share of data tones around each tone [N].
        tapers: [7, N] in scrambled order, for the table's rows from NEAR_REAL on.
        span: how many independent tones a narrow mean is worth.
    """

    real: bool
    twiddles: Any
    order: Any
    places: Any
    origin: Any
    points: Any
    levels: Any
    density: Any
    tapers: Any
    span: float


class Inputs(NamedTuple):
    """What the rounds read.

    Attributes:
        y: the tones less the known signal, [F, S, N].
        gain: the channel times `Layout.origin`, [F, S or 1, D].
        symbol_power: the mean of |h·x|² over the tones, plus the floor, [F, S or 1].
        tone_power: its mean over the symbols, [F, N].
        floor: the least variance, [F].
    """

    y: Any
    gain: Any
    symbol_power: Any
    tone_power: Any
    floor: Any


class State(NamedTuple):
    """u and r [F, S, N], G and d [F, N], and the rest by the columns and entries named above."""

    u: Any
    r: Any
    response: Any
    background: Any
    by_symbol: Any
    by_frame: Any


class Weights(NamedTuple):
    """A `Network`. For the classic rule the steps are zero, and the rest is of width 0."""

    symbol_steps: Any
    tone_steps: Any
    symbol_block: Any
    tone_block: Any
    sample_net: Any
    frozen: int
    corrected: bool


class Constants(NamedTuple):
    """Those of `sblnet.sbl.ep.constants`, which no kernel may import."""

    in_band_temperature: float
    least_tone_curvature: float
    damping_logit: float
    threshold: float
    threshold_slope: float
    least_sample_curvature: float
    inflation: tuple[float, ...]
    shrinkage_evidence: float
    first_rate: float
    first_noise_share: float
    least_rate: float
    most_rate: float
    first_data_weight: float
    least_noise_share: float
    significance: float
    odds_slope: float
    headroom: float
    ridge: float
    half_step_evidence: float
    largest_step: float
    largest_feature: float
    largest_symbol_step: float
    largest_tone_step: float
    evidence_scale: float
    tiny: float
    small_share: float
    largest_exponent: float
