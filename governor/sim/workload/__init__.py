"""What simulated work really does at given clocks."""
