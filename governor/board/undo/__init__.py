"""Knowing what was changed, so that any process can put it back."""
