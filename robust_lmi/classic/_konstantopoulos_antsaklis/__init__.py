"""Discrete-time bounds and designs (Konstantopoulos and Antsaklis 1996)."""
