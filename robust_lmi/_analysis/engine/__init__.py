"""The search that closes a bracket, and the strategy that it follows."""
