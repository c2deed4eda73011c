"""The run folder: from a request to its files, and from a step to its stored record."""
