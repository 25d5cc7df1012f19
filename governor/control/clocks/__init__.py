"""Which clocks a frame, a rest or several holds get."""
