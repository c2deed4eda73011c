"""Storing, evaluating and printing in batches, against Python's fractions on the terms that went in."""

import io
from fractions import Fraction
from math import prod

import numpy as np
import pytest
from export_values import FORMATS, PRIME, exported_values, value_of
from hypothesis import given, settings
from hypothesis import strategies as st

from ibpbridge.algebra.rational import polynomial_ring, residue
from ibpbridge.errors import InputError
from ibpbridge.formats.export.formulas import coefficient_text
from ibpbridge.formats.export.writers import write_table
from ibpbridge.interpolation import terms
from ibpbridge.interpolation.coefficient import Coefficient
from ibpbridge.records import Record, Step, encode
from ibpbridge.results import index, stored, view
from ibpbridge.results.index import FORMAT, MERGE, Merged, Statistics, index_of
from ibpbridge.results.layout import Layout
from ibpbridge.results.result import Result

NAMES = ("s", "t", "d")
RING = polynomial_ring(3)
s, t, d = RING.gens()
FACTORS = (s, d - 4, 2 * d - 7, s + t, s * d - 3 * t**2 + 10**20)
POINT = {"s": Fraction(-3, 11), "t": Fraction(5), "d": Fraction(23, 13)}
PRIMES = (101, 2**31 - 1, 2**50 - 27, 2**61 - 1, 2**89 - 1)
COLUMNS = 3

integers = st.one_of(
    st.integers(-3, 3), st.integers(-(10**17), 10**17), st.sampled_from([10**16, -(10**32) - 1])
)
functions = st.tuples(
    st.dictionaries(st.tuples(*[st.integers(0, 3)] * 3), integers.filter(bool), min_size=1, max_size=12),
    st.sampled_from([1, 2, 6, 3**50]),
    st.tuples(*[st.integers(-3, 1)] * len(FACTORS)),
)
tables = st.lists(functions, min_size=1, max_size=8).flatmap(
    lambda distinct: st.tuples(st.just(distinct), st.lists(st.integers(0, len(distinct)), max_size=12))
)


@pytest.fixture(autouse=True, scope="module", params=[1, 10, 1000])
def sizes(request):
    """Every table counts as large, and is cut at every level."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(view, "_WORTH_FACTORING", -1)
        patch.setattr(view, "_STRETCH", 500 * request.param)
        patch.setattr(stored, "_PIECE", request.param)
        patch.setattr(index, "_BATCH", 2 * request.param)
        patch.setattr(terms, "_PRINTED_AT_ONCE", 100 * request.param)
        yield


def records_of(distinct, more):
    """Entry k is output `outputs[k]`. The last output is 0, and the others are stored by two steps."""
    outputs = [*range(len(distinct) + 1), *more]
    rows = len(outputs) // COLUMNS + 2
    layout = Layout(
        "known",
        NAMES,
        tuple((2, k) for k in range(COLUMNS)),
        tuple((1, k) for k in range(rows)),
        ([divmod(k, rows)[::-1] for k in range(len(outputs))],),
        ("all",),
        (None,) * rows,
        (None,) * COLUMNS,
        outputs=(outputs,),
    )
    coefficients = [
        Coefficient(
            Fraction(1, below),
            terms.Terms.from_flint(RING.from_dict(above)),
            tuple(pair for pair in zip(FACTORS, powers, strict=True) if pair[1]),
        )
        for above, below, powers in distinct
    ]
    backwards = list(enumerate(coefficients))[::-1]
    records = {Step("Lift", (0, k)): stored.to_record(dict(backwards[k::2])) for k in range(2)}
    sizes = (sum(record.data[key] for record in records.values()) for key in ("terms", "bytes"))
    merged = Merged(
        FORMAT, [], None, Statistics(0, 0, *sizes), layout, index_of(layout, list(records), records.get)
    )
    entries = {divmod(k, rows)[::-1]: distinct[i] for k, i in enumerate(outputs) if i < len(distinct)}
    return records | {MERGE: encode(merged)}, entries


def exact(function, point=POINT):
    def value(items):
        return sum(int(c) * prod(map(pow, point.values(), map(int, powers))) for powers, c in items)

    above, below, powers = function
    factors = (value(factor.terms()) ** power for factor, power in zip(FACTORS, powers, strict=True))
    return value(above.items()) / below * prod(factors)


@settings(max_examples=25)
@given(tables, st.sampled_from(PRIMES))
def test_values(table, prime):
    records, entries = records_of(*table)
    result, expected = Result(records.get), {entry: exact(function) for entry, function in entries.items()}
    point = [residue(x, prime) for x in POINT.values()]
    for modulus in (None, prime):
        rules = result.evaluate(POINT, modulus)
        numbers = {entry: residue(x, modulus) if modulus else x for entry, x in expected.items()}
        found = {(target[1], master[1]): x for target, rule in rules.items() for master, x in rule.items()}
        assert found == {entry: x for entry, x in numbers.items() if x}
    assert {entry: result.value(*entry, point, prime) for entry in entries} == numbers
    if prime < 2**63:
        matrix = result.values(point, prime)
        assert {tuple(k): matrix[tuple(k)] for k in np.argwhere(matrix).tolist()} == found


@settings(max_examples=40)
@given(tables, st.sets(st.sampled_from(NAMES)), st.sampled_from((None, None, None, *PRIMES)))
def test_texts(table, fixed, modulus):
    records, entries = records_of(*table)
    result, prime = Result(records.get), modulus or PRIMES[-1]
    printed = result.table({name: POINT[name] for name in fixed}, modulus)
    free = {name: residue(x, prime) for name, x in POINT.items() if name not in fixed}
    found = {
        (row, column): value_of(coefficient_text(value), free, prime)
        for row in range(len(result))
        for column, value in printed.terms(row, NAMES)
    }
    assert found.keys() <= entries.keys()
    assert {entry: found.get(entry, 0) for entry in entries} == {
        entry: residue(exact(function), prime) for entry, function in entries.items()
    }


def test_a_numerator_is_a_sum_of_polynomials_in_the_last_symbol():
    above = (-6 * s * ((d**2 - 1) * s**2 - s * t * d + 5 * t + d - 1)).to_dict()
    records, _ = records_of(
        [({tuple(map(int, k)): int(c) for k, c in above.items()}, 4, (0, -1, 0, -2, 0))], []
    )
    ((_, value),) = Result(records.get).table().terms(0, NAMES)
    assert coefficient_text(value) == "-3*s*((d^2-1)*s^2-d*s*t+5*t+d-1)/(2*(d-4)*(s+t)^2)"


def test_a_prime_that_divides_a_denominator_is_a_pole_unless_it_cancels():
    plain = (0,) * len(FACTORS)
    result = Result(records_of([({(1, 0, 0): 10}, 15, plain), ({(0, 0, 1): 1}, 3, plain)], [])[0].get)
    assert result.values([1, 1, 1], 5)[:2, 0].tolist() == [4, 2]
    assert result.evaluate({"s": 1, "t": 1, "d": 1}, 5)[1, 0] == {(2, 0): 4}
    for call in (lambda: result.values([1, 1, 1], 3), lambda: result.table(modulus=3)):
        with pytest.raises(InputError, match=r"\[2, 0\] in \[1, 0\] has a pole modulo 3"):
            call()


def test_one_coefficient_reads_one_piece():
    class Watched(dict):
        def __getitem__(self, name):
            read.add(name.partition(".")[0])
            return super().__getitem__(name)

    read = set()
    distinct = [({(k, 1, 0): 1, (0, 0, 1): k + 1}, 1, (0,) * len(FACTORS)) for k in range(1200)]
    records, _ = records_of(distinct, [])
    watched = {step: Record(record.data, Watched(record.arrays)) for step, record in records.items()}
    assert Result(watched.get).coefficient(7, 0).rational().numerator == s**7 * t + 8 * d
    assert sum(name.startswith("piece") and name != "pieces" for name in read) == 1


@pytest.mark.parametrize("format", FORMATS)
def test_every_format(format, tmp_path):
    distinct = [
        ({(2, 0, 1): -(10**12), (2, 0, 0): 10**15, (0, 1, 0): -2 * 10**12}, 6, (-1, 1, 0, -2, 0)),
        ({(1, 1, 2): -(10**40), (1, 1, 0): 1, (1, 0, 0): -1}, 3**50, (0, 0, -1, 0, -1)),
        ({(0, 0, 0): -1}, 1, (0,) * len(FACTORS)),
    ]
    records, entries = records_of(distinct, [1, 0])
    result, stream = Result(records.get), io.StringIO()
    notes = write_table(result.table(), format, stream)
    point = {"s": Fraction(11), "t": Fraction(13), "d": Fraction(17)}
    expected = {f"known[1,{row}]": {} for row in range(len(result))}
    for (row, column), function in entries.items():
        expected[f"known[1,{row}]"][f"known[2,{column}]"] = residue(exact(function, point), PRIME)
    integers = {name: int(x) for name, x in point.items()}
    assert exported_values(stream.getvalue(), format, "known", integers, tmp_path, notes, PRIME) == expected
