"""The kinds of uncertainty, and the set in which they lie together."""
