"""Reference cases: rules from an independent Laporta elimination, and a checker for our results."""

import json
from pathlib import Path

from ibpbridge.formats.job.job_file import job_from_document

FOLDER = Path(__file__).with_name("reference")


def reference(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def job_of(case):
    """Its targets are both sides of every rule, since our masters may be others."""
    integrals = [each["integral"] for rule in case["rules"] for each in (rule, *rule["terms"])]
    return job_from_document(case["job"] | {"targets": integrals})


def broken_rules(case, result):
    """The targets whose two sides differ once both are in the result's masters, at the case's point."""
    prime, broken = case["modulus"], []
    ours = result.evaluate(case["point"], prime)
    for rule in case["rules"]:
        difference = dict(ours[tuple(rule["integral"])])
        for term in rule["terms"]:
            for master, value in ours[tuple(term["integral"])].items():
                difference[master] = (difference.get(master, 0) - int(term["coefficient"]) * value) % prime
        if any(difference.values()):
            broken.append(rule["integral"])
    return broken
