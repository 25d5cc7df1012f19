"""The parts of `governor doctor` that look at the board."""
