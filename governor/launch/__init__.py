"""Running a user's program under a goal, as `governor run` does."""
