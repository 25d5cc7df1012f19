"""The only code that knows kernel paths."""
