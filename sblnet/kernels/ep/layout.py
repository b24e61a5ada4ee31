"""Where the kernels of expectation propagation keep the fields of `sblnet.sbl.ep.state`."""

MEMORY = 8

# The columns of a frame's [symbols, SYMBOL_COLUMNS]. Five from CURVATURE are a `SampleSummary`.
SIGNAL, U_VARIANCE, R_VARIANCE, NOISE, CAUTION, INLAND_CAUTION = range(6)
CURVATURE, RATE, QUIET, STRENGTH, PAIRS, SYMBOL_MEMORY = range(6, 12)
SYMBOL_COLUMNS = SYMBOL_MEMORY + MEMORY

# The entries of a frame's own vector.
FLOOR, FRAME_RATE, FRAME_MEMORY = range(3)

# The rows of a frame's [TONE_ROWS, N]: the state and the layout, a `Survey`, and working space.
SHAPE_REAL, SHAPE_IMAG, BACKGROUND, TONE_SIGNAL, UNKNOWN, INLAND = range(6)
SURVEY, SURVEY_TERMS = 6, 8
WEIGHT, SEEN, EXPECTED, DOUBT, STEADINESS, REMOVED, OVERLAP_REAL, OVERLAP_IMAG = range(6, 14)
MISFIT, LEFT, LOG_GAIN, LOG_REMOVED = range(14, 18)
NEAR_REAL, NEAR_IMAG, NEAR_REMOVED, NEAR_MISFIT, NEAR_LEFT, FAR_MISFIT, FAR_LEFT = range(18, 25)
TONE_ROWS = 25
