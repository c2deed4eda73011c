"""The edge: from users' files to a `Job` or `Equations`, and from a `Table` to text."""
