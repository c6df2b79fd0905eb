"""The user's own channels, cells and coupling."""
