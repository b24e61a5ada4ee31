"""The constants of a round. All but the guards were tuned on simulated noise."""

# The pass over the tones

IN_BAND_TEMPERATURE = 0.3
"""log T in the middle of the band. Without it, symbols decided too soon lock in with 16-QAM."""

DENSITY_WIDTH = 0.1
"""The share of all tones over which the density of data tones is taken."""

LEAST_TONE_CURVATURE = 0.05
"""β's least share of its value for known symbols. Near zero, v_r = 1/β − v_u would be infinite."""

DAMPING_LOGIT = 2.0
"""The logit of the weight, 0.88, of the new (r, v_r) against the last."""

# The pass over the samples

THRESHOLD, THRESHOLD_SLOPE = 2.1, 1.5
"""τ = THRESHOLD + THRESHOLD_SLOPE·log((1 − π)/π) are the log odds against an impulse. With a slope
above 1, false alarms die out where there are no impulses."""

LEAST_SAMPLE_CURVATURE = 0.3
"""β's least share of the value that it would have if every p were 0 or 1."""

INFLATION = (2.0, 1.3, 0.7)
"""The log of a factor on the impulses' share of v_u, in the first rounds. Early estimates of
neighbouring impulses are worse than they seem, and a symbol decided on them can lock in."""

SHRINKAGE_EVIDENCE = 4.0
"""A symbol's u is shrunk to zero unless it explains this many times more of r than chance would.
Less leaves errors in short frames of Gaussian noise."""

FIRST_RATE, FIRST_NOISE_SHARE = 0.1, 0.1
"""π at the start, and σ² as a share of the symbol's noise power."""

LEAST_RATE, MOST_RATE = 1e-4, 0.35
"""The bounds of π: an impulse can always be found, and most samples are left to measure σ²."""

FIRST_DATA_WEIGHT, LEAST_NOISE_SHARE = 0.01, 0.1
"""In the first v_u, all data tones together count as this many known ones, so they matter only
where there are hardly any; and at least this share of their power is taken for noise."""

# The refit of G and d

NARROW, WIDE = 0.015, 0.06
"""Deviations of Gaussian means over tones, as shares of them all. G is smooth over the first."""

SIGNIFICANCE, ODDS_SLOPE = 3.5, 2.0
"""A tone's excess power is as likely as not to be a background at this many standard deviations,
and each further one adds this to the log odds."""

HEADROOM = 50.0
"""A known tone starts with a background if it is this far above the noise on the data tones. Pulses
with a spectrum of their own stay under it, and are worth keeping."""

RIDGE = 0.1
"""Added to |Gu|²/c in the regression, since an estimate far below the noise says nothing of G."""

HALF_STEP_EVIDENCE = 6.0
"""The gain in log likelihood, about 1 by chance, at which G takes half of a regression's step."""

LARGEST_STEP = 0.9
"""G changes by less than this share in a round. At zero it could never grow back."""

# The learned rule

LARGEST_FEATURE, LARGEST_SYMBOL_STEP, LARGEST_TONE_STEP = 5.0, 3.0, 2.0
"""Soft bounds, so that no input takes the steps far from those of training."""

EVIDENCE_SCALE = 8.0
"""The factor on a learned change of a background's log odds, which must be able to overrule many
standard deviations."""

# Guards, whose exact values do not matter

TINY = 1e-6
"""Keeps a ratio of powers off zero, and |G|² between this and its reciprocal."""

SMALL_SHARE = 1e-3
"""Keeps a mean over a symbol's samples off zero."""

LARGEST_EXPONENT = 8.0
"""Bounds the log of a learned factor."""
