"""What the tuner measures on a stack of closed loops, with gradients."""
