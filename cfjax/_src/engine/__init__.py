"""Batches, devices, step selection, checkpoints, clusters and the result dataset."""
