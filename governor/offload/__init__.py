"""An application's inference, here or on an edge server. It needs Python 3.6 or newer, and NumPy."""

from governor.offload.router import Router

__all__ = ["Router"]
