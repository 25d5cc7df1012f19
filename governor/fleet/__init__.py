"""Which devices of a fleet should offload to an edge server."""
