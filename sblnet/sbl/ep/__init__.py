"""SBL on all tones by expectation propagation, for y = signal + shape·F·e + background.

`e` is independent from sample to sample and mostly small. `shape` is a response and `background` a
variance for each tone; both are learned over the frame. A round has a pass over the tones and a
pass over the samples (`passes`), and between rounds the frame's spectrum is refitted (`spectrum`).
`step` ties them together, and a rule sets its step parameters: `rules` holds the classic one, and
`network` the learned one.
"""
