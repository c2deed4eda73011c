"""MkDocs hooks: the README is the site's first page, and the source is read under its import name."""

import shutil
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
SOURCE = TemporaryDirectory()


@event_priority(100)  # before mkdocstrings reads its paths
def on_config(config):
    """mkdocstrings cannot follow setuptools' package-dir, so it gets a copy laid out as if installed."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for package, folder in project["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / folder, Path(SOURCE.name, *package.split(".")), dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [SOURCE.name]


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))


def on_page_markdown(markdown, **_):
    return markdown.replace("](../README.md", "](index.md")


def on_shutdown():
    SOURCE.cleanup()
