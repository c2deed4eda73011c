"""The keys `energy_flow` and `i0` of a job file."""

from collections.abc import Iterator
from typing import Any

from ibpbridge.family.job import Job, Signs, line_momentum, sign_of
from ibpbridge.formats.document import YamlValue, located, parse_integer
from ibpbridge.formats.job.kinematics import Kinematics, sum_text
from ibpbridge.formats.text import plain_signs, quoted

_SIGNS = {"+": 1, "+1": 1, "1": 1, "+i0": 1, "-": -1, "-1": -1, "-i0": -1}


def _by_line(node: YamlValue, job: Job) -> Iterator[tuple[int, YamlValue]]:
    seen = set()
    for key, value in node.entries().items():
        if ":" in key:
            value.fail("no value; put a space after the colon")
        with located(value.place):
            line = parse_integer(key)
        if not 1 <= line <= len(job.propagators):
            value.fail(f"there is no propagator {line}: they are numbered from 1 to {len(job.propagators)}")
        if line in seen:
            value.fail(f"propagator {line} is given twice")
        seen.add(line)
        yield line - 1, value


def read_i0(node: YamlValue, job: Job) -> Signs:
    """The key `i0` of a job file."""
    signs = {}
    for line, value in _by_line(node, job):
        if (text := plain_signs(value.text())) not in _SIGNS:
            value.fail(f"the sign of i0 is +1 or -1, not {quoted(text)}")
        signs[line] = _SIGNS[text]
    return tuple(sorted(signs.items()))


def read_energy_flow(node: YamlValue, job: Job, kinematics: Kinematics) -> Signs:
    """The key `energy_flow` of a job file, as signs of each line's own momentum."""
    signs = {}
    for line, value in _by_line(node, job):
        momentum = line_momentum(job, line)
        if momentum is None:
            value.fail(
                f"propagator {line + 1} is not the square of a momentum, so no energy flows through it"
            )
        form = kinematics.vector(value)
        given = [form.get((i,), kinematics.zero) for i in range(len(momentum))]
        factor = next(ours for ours, its in zip(given, momentum, strict=True) if its)
        if not sign_of(factor) or given != [factor * entry for entry in momentum]:
            value.fail(
                f"{quoted(value.text())} does not flow through propagator {line + 1}: "
                f"give {_flow_text(job, line, 1)} or {_flow_text(job, line, -1)}"
            )
        signs[line] = sign_of(factor)
    return tuple(sorted(signs.items()))


def _flow_text(job: Job, line: int, sign: int) -> str:
    terms = zip(line_momentum(job, line) or (), (*job.loop_momenta, *job.external_momenta), strict=True)
    return sum_text([(value * sign, name) for value, name in terms], job.symbols)


def prescriptions_document(job: Job) -> dict[str, Any]:
    """A key that is not used is left out, since the document's digest names the run."""
    document = {
        "energy_flow": {str(line + 1): _flow_text(job, line, sign) for line, sign in job.energy_flow},
        "i0": {str(line + 1): sign for line, sign in job.i0},
    }
    return {key: value for key, value in document.items() if value}
