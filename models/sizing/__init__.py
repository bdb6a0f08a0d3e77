"""This package chooses the structure and the widths of each stage."""
