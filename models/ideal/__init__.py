"""The parts of the ideal models. They judge the bit-true ones, so they share no code with them."""
