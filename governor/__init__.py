"""Meets DNN deadlines on NVIDIA Jetson for the least energy."""

# Applications import this file on Python 3.6 on their way to governor.client, so it imports nothing.
__version__ = "0.2.0"
