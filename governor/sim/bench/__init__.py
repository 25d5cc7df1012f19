"""Benchmarks on a simulated board, in virtual time."""
