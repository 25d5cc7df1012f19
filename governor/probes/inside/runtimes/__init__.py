"""One file a runtime. Each has `attach(module, runtime)`, which is called once the program has imported it."""
