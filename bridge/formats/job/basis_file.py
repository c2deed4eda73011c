"""The basis file: named sums of integrals, each with an optional square root in front."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.rational import Polynomial, Rational, polynomial_text
from ibpbridge.family.job import Combination, Job
from ibpbridge.family.process import Process
from ibpbridge.formats.document import YamlValue, node_of, read_yaml
from ibpbridge.formats.job.combinations import combination_document, read_combinations
from ibpbridge.formats.job.integrals import rules_of
from ibpbridge.formats.text import FilePath


def _basis(root: YamlValue, job: Job | Process) -> tuple[Combination, ...]:
    return read_combinations(root.fields(("basis",))["basis"].items(), rules_of(job), job.symbols, roots=True)


def read_basis(path: FilePath, job: Job | Process) -> tuple[Combination, ...]:
    """The elements in a basis file."""
    root = read_yaml(path)
    basis = _basis(root, job)
    if not basis:
        root.fail("the basis has no elements")
    return basis


def basis_from_document(
    document: Mapping[str, Any], job: Job | Process, source: str = "basis"
) -> tuple[Combination, ...]:
    """The elements, from the keys of a basis file."""
    return _basis(node_of(document, source), job)


def basis_document(basis: Sequence[Combination], job: Job | Process) -> dict[str, Any]:
    """A basis file as JSON data; reading it gives the basis back."""
    return {"basis": [combination_document(element, job) for element in basis]}


def _factored(value: Rational, job: Job) -> str:
    """For people to read: in factors, and in eps unless an invariant has that name."""
    names, top, bottom = job.symbols, value.numerator, value.denominator
    if "eps" not in names:
        *invariants, eps = job.ring.gens()
        names = (*job.invariants, "eps")
        value = Rational.quotient(*(part.compose(*invariants, 4 - 2 * eps) for part in (top, bottom)))

    def factors(polynomial: Polynomial) -> list[str]:
        content, found = factorise(polynomial)
        texts = [] if content == 1 and found else [str(content)]
        for factor, power in found:
            text = polynomial_text(factor.terms(), names)
            texts.append((f"({text})" if len(factor) > 1 else text) + (f"^{power}" if power > 1 else ""))
        return texts

    above, below = "*".join(factors(value.numerator)), factors(value.denominator)
    above = "-" + above[3:] if above.startswith("-1*") else above
    if below == ["1"]:
        return above
    return f"{above}/{below[0]}" if len(below) == 1 else f"{above}/({'*'.join(below)})"


def basis_text(basis: Sequence[Combination], job: Job) -> str:
    """The basis file of these elements."""
    lines = ["basis:" if basis else "basis: []"]
    for element in basis:
        lines.append(f"  - name: {json.dumps(element.name, ensure_ascii=False)}")
        if element.radicand is not None:
            lines.append(f'    prefactor: "sqrt({_factored(element.radicand, job)})"')
        lines.append("    terms:" if element.terms else "    terms: []")
        for integral, value in element.terms:
            lines.append(f'      - {{integral: {list(integral)}, coefficient: "{_factored(value, job)}"}}')
    return "\n".join(lines) + "\n"
