"""What the commands do: from parsed options to output and an exit status."""
