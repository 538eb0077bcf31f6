"""One routine connects systems, and never copies an uncertain element."""
