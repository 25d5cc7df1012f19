"""Measuring a model across the clocks: sweeps, and the workloads that they run."""
