"""What blocks are written with: typed values, buffers, rounding and vectors."""
