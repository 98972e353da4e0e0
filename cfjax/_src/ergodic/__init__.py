"""Ergodic rates of both links: one round of uplink pilots, and long-term power rules."""
