"""Cosimulation: the cocotb bench, its stimuli, the simulators and the comparison."""
