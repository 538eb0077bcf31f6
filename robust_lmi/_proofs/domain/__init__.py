"""Pieces of the parameter set, and enclosures of what a matrix does on one."""
