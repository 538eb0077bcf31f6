"""What several of the closed-form methods need."""
