"""From a `Table` to the text that other programs read."""

# The formats. Each has a writer of its name in `writers`, which `--help` does not wait for.
SUFFIXES = {
    "json": ".json",
    "mathematica": ".m",
    "form": ".inc",
    "singular": ".sing",
    "kira": ".kira",
    "fire": ".tables",
}
