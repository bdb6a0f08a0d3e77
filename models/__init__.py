"""What is computed: formats, the ideal and the bit-true model of each stage, and their bounds."""

from beamdsp.models.fixed.formats import Format

__all__ = ["Format"]
