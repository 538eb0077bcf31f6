"""Systems as they were typed, so that one which stands twice in a formula is realised once."""
