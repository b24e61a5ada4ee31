"""Ringing pulses, each with an onset, a frequency and a decay of its own.

A pulse is c·exp(s·(n − t)) from its onset t on, or the real part of that. `ringing` finds pulses by
matched filters and fits those of a symbol jointly, in noise whose variances it is given. `pursuit`
alternates that with learning the variances and the response that all the pulses pass through.
"""
