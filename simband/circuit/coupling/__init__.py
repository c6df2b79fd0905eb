"""The mutual impedances of a stack: from the Chu model, or from a table."""
