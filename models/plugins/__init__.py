"""This package has what the author of a stage writes against, and calls their code."""
