"""A fleet on one machine: simulated devices around a real broker and a real server."""
