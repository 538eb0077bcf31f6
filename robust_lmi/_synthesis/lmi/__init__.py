"""Gains from LMIs."""
