"""The fake kernel: its files, its devices and its stock governors."""
