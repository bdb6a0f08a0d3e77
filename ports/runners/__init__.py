"""Compiling and running a port: on this processor, in an emulator, or with OpenCL."""
