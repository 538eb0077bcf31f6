"""Guardian maps (Rern, Kabamba and Bernstein)."""
