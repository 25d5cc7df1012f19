"""What runs inside the user's Python: 3.6 or newer, the standard library only, and relative imports only."""
