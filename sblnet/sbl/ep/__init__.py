"""SBL on all tones by expectation propagation, for y = h·x + G·Fe + b.

e is independent from sample to sample and mostly small. G is its response at each tone, and b a
background of variance d at each tone; both are learned over the frame. A round has a pass over the
tones and a pass over the samples (`passes`), after which G and d are refitted (`spectrum`). `step`
ties them together, and a rule sets its step parameters: `rules` holds the classic one, and
`network` the learned one. docs/mathematics.md has the equations, in the same symbols.
"""
