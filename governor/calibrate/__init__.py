"""Sweeps, workloads, importers, fitting and the profile store."""
