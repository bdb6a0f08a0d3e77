"""This package runs the regression of whole designs, and reports on it."""
