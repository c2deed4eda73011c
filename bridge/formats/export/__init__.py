"""From a `Table` to the text that other programs read."""
