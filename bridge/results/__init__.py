"""From the records of a finished run to a `Result`: its rules, their values, and a `Table` to export."""
