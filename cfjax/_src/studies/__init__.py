"""Turn the requests of `simulate`, `sweep` and `ergodic` into jobs, and label their results."""
