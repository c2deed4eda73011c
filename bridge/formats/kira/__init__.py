"""From Kira's folders and files to a `Job` or `Equations`."""
