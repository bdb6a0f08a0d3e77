"""Reading and writing users' files: samples, coefficients and results."""
