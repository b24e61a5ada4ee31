"""The simulated link, sweeps, statistics, stored results and reports."""
