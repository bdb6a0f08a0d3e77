"""Fixed-point numbers: formats, rounding, coefficients and wide integers."""
