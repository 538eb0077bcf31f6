"""The judge of the package's answers. Nothing here imports the package."""
