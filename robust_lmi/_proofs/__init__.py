"""States and checks every proof. It imports no solver."""
