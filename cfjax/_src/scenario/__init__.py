"""The validated description of a network, in physical units. Nothing here imports JAX."""
