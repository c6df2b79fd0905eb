"""The user's own code: finding it, hashing it, and loading it here and on workers."""
