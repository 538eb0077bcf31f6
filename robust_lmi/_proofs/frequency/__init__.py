"""Proofs on intervals of frequency."""
