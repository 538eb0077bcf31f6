"""Bounds on the rate of variation (Mansour and Anderson)."""
