"""Kira's command line. As in Kira, a long option may have one dash, and every failure has the status 1."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from ibpbridge import lazy
from ibpbridge.errors import InputError
from ibpbridge.formats.expression import NAME, parse_number
from ibpbridge.formats.text import quoted
from ibpbridge.pipelines.cli.stopping import run_command
from ibpbridge.pipelines.storage.folder import package_version

_USAGE = """\
Usage: ibpbridge-kira JOBS [OPTIONS]

Runs a Kira jobs file in the working folder, which holds config/, and writes results/ as Kira does.

  -pN, --parallel[=N|physical|logical]  Processes; without a number, all cores. [default: 1]
  -sX=V, --set_value=X=V                Replace an invariant, or d, by a rational number.
  -iN, --integral_ordering=N            Kira's order of integrals, from 1 to 8. [default: 1]
  --silent                              Print errors only.
  --version, --help

--bunch_size, --pyred_config, --force_database_format and --log_time_stamp are accepted, and do nothing.
"""
_WITH_VALUE = {
    "s": "set_value",
    "i": "integral_ordering",
    "b": "bunch_size",
    "c": "pyred_config",
    "d": "force_database_format",
}
_REFUSED = {"S": "set_sector", "t": "trim", "P": "prime", "w": "dir_num", "a": "auxiliary_name"}
_LETTERS = _WITH_VALUE | _REFUSED | {"p": "parallel", "h": "help", "v": "version", "l": "log_time_stamp"}


@dataclass
class Options:
    """`workers` of None means all cores."""

    files: list[Path] = field(default_factory=list)
    workers: int | None = 1
    values: dict[str, Fraction] = field(default_factory=dict)
    ordering: int = 0
    flags: set[str] = field(default_factory=set)

    def take(self, name: str, value: str | None) -> None:
        if name in _REFUSED.values():
            raise InputError(f"the option --{name} is not supported")
        if name == "parallel":
            self.workers = None if value in (None, "physical", "logical") else _whole(name, value, 10**6)
        elif name == "integral_ordering":
            self.ordering = _whole(name, value, 8)
        elif name == "set_value":
            symbol, equals, number = (part.strip() for part in (value or "").partition("="))
            if not (equals and NAME.fullmatch(symbol)):
                raise InputError(f"--set_value: expected name=value, found {quoted(value or '')}")
            try:
                self.values[symbol] = parse_number(number)
            except InputError as error:
                raise InputError(f"--set_value: {symbol} needs a rational number: {error}") from None
        else:
            self.flags.add(name)


def _whole(name: str, value: str | None, most: int) -> int:
    if not (value and value.isascii() and value.isdigit() and len(value) < 9 and 1 <= int(value) <= most):
        raise InputError(f"--{name}: expected a number from 1 to {most}, found {quoted(value or '')}")
    return int(value)


def parse_options(arguments: Sequence[str]) -> Options:
    """They may stand on either side of the jobs file."""
    options, words = Options(), iter(arguments)
    for word in words:
        if not word.startswith("-"):
            options.files.append(Path(word))
            continue
        name, equals, rest = word.lstrip("-").partition("=")
        known = [each for each in (*_LETTERS.values(), "silent") if each.startswith(name)]
        if len(name) > 1 and len(known) == 1 and (word[1] == "-" or len(name) > 3):
            name, value = known[0], rest if equals else None
        elif word[1:2] in _LETTERS:
            name, value = _LETTERS[word[1]], word[2:].removeprefix("=") or None
        else:
            raise InputError(f"unknown option {quoted(word)}; see --help")
        if value is None and name in _WITH_VALUE.values() and (value := next(words, None)) is None:
            raise InputError(f"the option --{name} needs a value")
        options.take(name, value)
    return options


def _run() -> None:
    options = parse_options(sys.argv[1:])
    if "help" in options.flags:
        print(_USAGE, end="")
    elif "version" in options.flags:
        print(f"ibpbridge-kira {package_version()}, which stands in for Kira version: 3.1")
    elif len(options.files) != 1:
        raise InputError("expected one jobs file; see --help")
    else:
        lazy.call.run_call(options)


def main() -> None:
    """The console script."""
    run_command(_run, bad_input=1)
