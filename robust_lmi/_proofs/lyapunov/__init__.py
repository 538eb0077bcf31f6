"""Proofs by Lyapunov functions."""
