"""Typed values survive the way through JSON."""

import json
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ibpbridge.algebra.elimination import Rows
from ibpbridge.algebra.rational import LongInteger, Rational, polynomial_ring
from ibpbridge.family.labels import Label, Named
from ibpbridge.records import Record, decode, encode


@dataclass(frozen=True)
class Sample:
    long: LongInteger
    pairs: list[tuple[Label, Fraction]]
    radicands: tuple[Rational | None, ...]


@dataclass(frozen=True)
class Outer:
    rows: Rows
    sample: Record


@given(st.integers(), st.fractions(), st.lists(st.integers()).map(tuple))
def test_a_value_comes_back(number, fraction, integral):
    ring = polynomial_ring(2)
    radicand = Rational.of(ring, ring.gens()[1] + number) * fraction
    sample = Sample(
        number % 7 * 10**5000, [(integral, fraction), (Named("basis", "f"), fraction)], (None, radicand)
    )
    record = encode(Outer(Rows.of([{3: 5}, {}]), encode(sample)))
    stored = Record(json.loads(json.dumps(record.data)), {k: np.copy(v) for k, v in record.arrays.items()})
    assert decode(Sample, stored) == sample
    assert decode(Outer, stored).rows.dictionaries() == [{3: 5}, {}]
