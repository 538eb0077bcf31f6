"""Sampled-data loops (Bernstein and Hollot 1989)."""
