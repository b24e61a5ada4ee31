"""Blind SBL: noise of any shape, under a signal of which only the occupied tones are known.

No one prior fits all pulses, so `removal` tries several hypotheses, from `impulses` and from
`sblnet.sbl.pulses`, and `evidence` weighs them. `bursts` turns down what is left of bursts.
"""
