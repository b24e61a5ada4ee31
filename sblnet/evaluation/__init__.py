"""Sweeps, statistics, stored results, reports and benchmarks."""
