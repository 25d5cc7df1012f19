"""The kernel files that set each clock, and checked writes to them."""
