"""This package builds the hardware that remembers samples: delays, taps, loops and windows."""
