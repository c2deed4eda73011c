"""The second method itself, against tables that it shares nothing with."""

import json
from fractions import Fraction

import flint
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import FOLDER

from ibpbridge.algebra.rational import Rational, residue
from ibpbridge.family.family import Family
from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.verification.elimination import Elimination, Matrix, needed_rows
from ibpbridge.verification.laporta import Unreduced, widening_systems
from ibpbridge.verification.points import exact_values, small_fraction

PRIME = 2**31 - 1
CASES = [
    "../faults/inputs/banana-on-shell",
    "box",
    "crossed-box",
    "double-box",
    "double-box-dots",
    "hqet-propagator",
    "numeric-vacuum",
    "onshell-propagator",
    "pentagon",
    "phase-space",
    "sunrise",
    "three-loop-ladder",
    "zero-gram-triangle",
    "published/box1l-equal-mass-kira",
    "published/kite2l-massless-fire",
    "published/prop2l-linear-kira",
    "published/prop3l-onshell-fire",
    "published/sunrise2l-three-masses-kira",
    "published/vertex2l-ggh-tp1-kira",
    "published/vertex2l-ggh-tp2-kira",
]


@pytest.mark.parametrize("name", CASES)
def test_reference_rules_are_reproduced(request, name):
    if name.startswith("published/"):
        path = request.getfixturevalue("shared") / "reference" / f"{name}.json"
    else:
        path = FOLDER / f"{name}.json"
    case = json.loads(path.read_text())
    targets = [tuple(rule["integral"]) for rule in case["rules"]]
    masters = sorted({tuple(term["integral"]) for rule in case["rules"] for term in rule["terms"]})
    job = job_from_document(case["job"] | {"targets": [list(target) for target in targets]})
    point = [case.get("point", {}).get(x, 7654321 * k**3 + 99) for k, x in enumerate(job.symbols, 1)]
    rows, columns = ([[(i, Rational.of(job.ring, 1))] for i in each] for each in (targets, masters))

    systems = widening_systems(Family(job), rows, columns, case["uses_symmetries"])
    table = next(found for s in systems if not isinstance(found := s.solve(point, PRIME), Unreduced))

    assert isinstance(table, list), table
    for rule, values in zip(case["rules"], table, strict=True):
        expected = {
            tuple(term["integral"]): parse_coefficient(term["coefficient"], job.symbols).at(point, PRIME)
            for term in rule["terms"]
        }
        assert {master: value for master, value in zip(masters, values, strict=True) if value} == expected


sparse_matrices = st.lists(st.lists(st.sampled_from([0, 0, 0, 1, 2, 5]), min_size=7, max_size=7), min_size=1)


def reduced(rows, terms, prime=PRIME, size=7):
    elimination = Elimination(size, prime)
    elimination.add(Matrix.of(rows, prime))
    return elimination.reduce(Matrix.of([terms], prime))[0]


@given(
    sparse_matrices, st.sampled_from([2, 3, 101, PRIME, 2**61 - 1, 2**63 - 25, 2**64 - 59]), st.integers(1)
)
def test_elimination_agrees_with_flint(rows, prime, base):
    rows = [[value * pow(base, k + value, prime) % prime for k, value in enumerate(row)] for row in rows]
    echelon, rank = flint.nmod_mat([row[::-1] for row in rows], prime).rref()
    assert (Elimination(7, prime).add(Matrix.of(map(enumerate, rows), prime)) >= 0).sum() == rank
    for row in echelon.tolist()[:rank]:
        terms = {6 - k: int(-value) for k, value in enumerate(row) if value}
        lead = max(terms)
        del terms[lead]
        assert reduced(map(enumerate, rows), [(lead, 1)], prime) == terms


@given(sparse_matrices)
def test_needed_rows_suffice_and_none_can_be_spared(rows):
    every = [[(k, value) for k, value in enumerate(row) if value] for row in rows]
    kept = [every[k] for k in needed_rows(Matrix.of(every, PRIME), 7, [6], PRIME)]
    rule = [(6, -1), *reduced(every, [(6, 1)]).items()]
    assert not reduced(kept, rule)
    assert all(reduced(kept[:k] + kept[k + 1 :], rule) for k in range(len(kept)))


def test_a_chain_of_rules_may_be_longer_than_the_recursion_limit():
    rows = ([(k, 1), (k - 1, -2)] for k in range(5000, 0, -1))
    assert reduced(rows, [(5000, 1)], size=5001) == {0: pow(2, 5000, PRIME)}


@pytest.mark.parametrize(
    "number", [Fraction(3, 2**72), Fraction(2**127 - 1), Fraction(2**127, 3**200), Fraction(0)]
)
def test_a_long_fraction_is_not_taken_for_a_short_one(number):
    assert exact_values(lambda prime: [1, residue(number, prime)]) == [1, number]


@given(st.fractions(min_value=-(10**6), max_value=10**6, max_denominator=10**6))
def test_a_fraction_is_found_from_its_residue(number):
    assert small_fraction(residue(number, 2**127 - 1), 2**127 - 1) == number


def test_a_residue_that_is_no_small_fraction_is_refused():
    assert small_fraction(pow(3, 1000, 2**127 - 1), 2**127 - 1) is None
