"""This package reads a filter's coefficients from a file of any format."""
