"""Where the kernels of expectation propagation keep the fields of `sblnet.sbl.ep.state`."""

MEMORY = 8

# The columns of a frame's [symbols, SYMBOL_COLUMNS]. Five from CURVATURE are a `SampleSummary`.
SIGNAL, U_VARIANCE, R_VARIANCE, NOISE, TEMPERATURE, IN_BAND_TEMPERATURE = range(6)
CURVATURE, RATE, QUIET_POWER, LOG_POWER, CLUSTERING, SYMBOL_MEMORY = range(6, 12)
SYMBOL_COLUMNS = SYMBOL_MEMORY + MEMORY

# The entries of a frame's own vector.
FLOOR, FRAME_RATE, FRAME_MEMORY = range(3)

# The rows of a frame's [TONE_ROWS, N]: the state and the layout, a `Moments`, and working space.
RESPONSE_REAL, RESPONSE_IMAG, BACKGROUND, TONE_SIGNAL, IS_DATA, DATA_DENSITY = range(6)
MOMENTS, MOMENT_TERMS = 6, 8
(
    WEIGHT,
    OBSERVED,
    PREDICTED,
    SYMBOL_VARIANCE,
    STATIONARITY,
    ESTIMATE_POWER,
    CORRELATION_REAL,
    CORRELATION_IMAG,
) = range(6, 14)
MISFIT, RESIDUAL, LOG_RESPONSE, LOG_ESTIMATE = range(14, 18)
NEAR_REAL, NEAR_IMAG, NEAR_ESTIMATE, NEAR_MISFIT, NEAR_RESIDUAL, FAR_MISFIT, FAR_RESIDUAL = range(
    18, 25
)
TONE_ROWS = 25
