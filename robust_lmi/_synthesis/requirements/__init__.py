"""What a design must meet. Each is a class that serves the LMIs, the tuner and the proof."""
