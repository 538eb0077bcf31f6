"""The search for a proof in frequency."""
