"""Geometry, propagation and users' channel files."""
