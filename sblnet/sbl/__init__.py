"""Sparse Bayesian learning: E-steps, step rules and the one loop. No bits, no files."""
