"""This package reads, checks and writes design files and lock files."""
