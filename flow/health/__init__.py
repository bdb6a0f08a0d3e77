"""This package finds the outside tools, and tries each of them."""
