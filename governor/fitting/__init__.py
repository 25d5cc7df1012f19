"""From measurements to a profile, and which step to measure next. Needs NumPy and SciPy."""
