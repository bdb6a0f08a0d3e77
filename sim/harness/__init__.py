"""This package plays a script to a core inside a simulator, and records the results."""
