"""Running as fast as a power limit allows."""
