"""Simulated boards. Only the command line and tests may import this package."""
