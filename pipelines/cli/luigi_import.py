"""Luigi without the user's settings, for a process that is ours alone."""

import contextlib
import importlib
import os
from pathlib import Path


def import_unconfigured_luigi() -> None:
    """Luigi reads its settings on import, from the working folder and the environment; bad ones stop it."""
    for name in ("LUIGI_CONFIG_PATH", "LUIGI_CONFIG_PARSER"):
        os.environ.pop(name, None)
    with contextlib.chdir(Path(__file__).parent):
        luigi = importlib.import_module("luigi")
    settings = luigi.configuration.get_config()  # holds what /etc/luigi said
    settings.clear()
    settings.defaults().clear()
