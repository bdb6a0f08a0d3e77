"""This package estimates the size and the clock of a core without synthesis."""
