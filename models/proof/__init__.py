"""Ranges, error bounds and peak gains."""
