"""This package turns a sample file of any format into the codes of a design's input."""
