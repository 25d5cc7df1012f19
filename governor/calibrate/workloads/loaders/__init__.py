"""One file a framework. They run in the user's own Python 3.6, and import nothing else of governor."""
