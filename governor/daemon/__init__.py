"""The resident service. It never imports NumPy or SciPy."""
