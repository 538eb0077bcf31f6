"""The versioned format of `save`."""
