"""Whether a cap would slow other work, and whether a floor is needed beside it."""
