"""Stages joined and sized, and running both models."""
