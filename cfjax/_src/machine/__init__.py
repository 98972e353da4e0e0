"""The machine: its memory, cores and processor, and Python's stack. It imports no JAX."""
