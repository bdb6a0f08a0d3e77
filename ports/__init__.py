"""How a CPU, a DSP or a GPU computes a chain: generated C and OpenCL, and running them."""
