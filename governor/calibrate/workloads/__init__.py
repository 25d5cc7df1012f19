"""The things that run inferences while a board is measured."""
