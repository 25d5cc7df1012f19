"""Measuring a model from the frames of its running program."""
