"""Random cases. Each kind of thing that can be drawn is one entry of a table."""
