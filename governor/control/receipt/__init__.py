"""Measuring what governing saves against the stock governors, while a program runs."""
