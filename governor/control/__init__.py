"""The control loop: plain objects from events to clock decisions, with no sockets or sleeps."""
