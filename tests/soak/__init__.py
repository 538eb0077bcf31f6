"""A seeded differential tester. docs/soak.md has the method."""
