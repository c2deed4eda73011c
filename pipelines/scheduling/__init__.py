"""From a run folder to a complete run: the graph, the workers and their progress."""
