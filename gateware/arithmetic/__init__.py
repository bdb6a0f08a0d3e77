"""This package builds sums, products, roundings and quotients on a pipeline."""
