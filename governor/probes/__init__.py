"""Finding the frames of a program that was not edited."""
