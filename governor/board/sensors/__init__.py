"""What the board can measure of itself."""
