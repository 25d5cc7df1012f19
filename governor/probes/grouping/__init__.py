"""From a Python program's calls of models to its frames. It runs in our process, where it costs the program nothing."""
