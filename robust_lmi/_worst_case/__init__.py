"""Finds witnesses, and bounds what they attain."""
