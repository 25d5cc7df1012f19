"""How long the next frame may take, and the guarantee on misses."""
