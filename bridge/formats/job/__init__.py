"""The project's own files: from YAML and options to a `Job`, its targets and a basis."""
