"""Noise models and measured traces."""
