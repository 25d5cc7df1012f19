"""Latency and power forms, profiles, Lemma 1 and the choice of a step. Pure Python, no I/O."""
