"""Long coefficients as sums of partial fractions, against known functions and the second method."""

import io
import itertools
import json
import random
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import sympy
from export_values import FORMATS, PRIME, exported_values, value_of
from families import example_document
from hypothesis import given, settings
from hypothesis import strategies as st
from known_functions import KnownBox, generators, reconstructed
from small_runs import basis_of, finish

import ibpbridge
from ibpbridge.algebra.rational import residue
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.request import Request
from ibpbridge.formats.export.formulas import by_master
from ibpbridge.formats.export.writers import write_table
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.interpolation import fractions
from ibpbridge.interpolation.coefficient import Coefficients
from ibpbridge.interpolation.grid import Support
from ibpbridge.interpolation.kernels import solve_systems
from ibpbridge.interpolation.schedule import Budget
from ibpbridge.workflow.conversion import Conversion
from ibpbridge.workflow.interpolation import Interpolation

NAMES = ("s", "t", "u", "m", "d")
s, t, u, m, d = generators(5)
# The resultants of their poles, such as t - u, are poles of the fractions alone.
FUNCTIONS = (
    (d - 3) * t / ((s - t) ** 2 * (s - u) ** 2)
    + 7**40 * u / (3 * (d - 4) * (s * s - t * m) ** 2)
    + s / ((2 * s + t + u) ** 2 * (s * t - u * m + m * m))
    + (d * s + m) / ((t + m) ** 2 * (u - 3 * m) ** 2),
    s * 0,
    (d - 2) / (s + t),
    s * m * (1 / ((s - t) * (s - u) * m**3) + 1 / (s * t - u * m + m * m) ** 2 / t + u / (t + m) ** 6),
)
SPLIT = Budget(0, 1e-2, 1e-3, 3, longest=64)


@cache
def split(**options):
    result = reconstructed(KnownBox(FUNCTIONS), NAMES, weights=(1, 1, 1, 1, 0), budget=SPLIT, **options)
    assert len(result.stored.index.sums) == 2
    return result


def exact(function, point):
    """None on a pole."""
    top, bottom = (int(part(*point)) for part in (function.numerator, function.denominator))
    return Fraction(top, bottom) if bottom else None


def test_the_sums_are_the_functions_and_are_shorter():
    assert split().entries(0) == {k: f for k, f in enumerate(FUNCTIONS) if f}
    whole = Coefficients.joined(list(split().stored.batches(np.arange(3))))
    assert [whole.coefficient(k).rational() for k in range(3)] == list(filter(None, FUNCTIONS))
    assert 2 * split().statistics.terms < sum(len(f.numerator) for f in FUNCTIONS)


def test_with_a_value_that_the_run_fixed():
    result, point = split(at=(("t", 5),)), (2, 5, 11, 13, 17)
    values = result.evaluate(zip(NAMES, point, strict=True))[1, 0]
    assert values == {(0, k): exact(f, point) for k, f in enumerate(FUNCTIONS) if f}


def test_small_points_meet_spurious_poles_and_true_ones():
    result, spurious = split(), 0
    below = result.stored.sum(int(result.stored.index.sums[0])).fractions
    for point in random.Random(0).sample(list(itertools.product(range(4), repeat=5)), 150):
        expected, at = [exact(f, point) for f in FUNCTIONS], dict(zip(NAMES, point, strict=True))
        if None in expected:
            for refused in (lambda: result.evaluate(at), lambda: result.values(point, PRIME)):  # noqa: B023
                with pytest.raises(InputError, match="lies on a pole"):
                    refused()
            continue
        spurious += any(
            f(*point) == 0 for f, k in zip(below.factors, below.powers.T, strict=True) if k.min() < 0
        )
        assert result.evaluate(at)[1, 0] == {(0, k): x for k, x in enumerate(expected) if x}
        residues = [residue(x, PRIME) for x in expected]
        assert result.values(point, PRIME).tolist() == [residues]
        assert result.evaluate(at, PRIME)[1, 0] == {(0, k): x for k, x in enumerate(residues) if x}
    assert spurious > 3


@pytest.mark.parametrize("prime", [5, 7, 11])
def test_small_moduli(prime):
    source, met = random.Random(prime), 0
    for point in ([source.randrange(50) for _ in NAMES] for _ in range(150)):
        if all(f.denominator(*point) % prime for f in FUNCTIONS):
            expected, met = [residue(exact(f, point), prime) for f in FUNCTIONS], met + 1
            assert split().values(point, prime).tolist() == [expected]
            found = split().evaluate(zip(NAMES, point, strict=True), prime)[1, 0]
            assert found == {(0, k): x for k, x in enumerate(expected) if x}
    assert met > 5


@pytest.mark.parametrize("fixed", ["", "tu", "tum", "s", "stum"])
@pytest.mark.parametrize("modulus", [None, PRIME])
def test_some_values_on_a_spurious_pole(fixed, modulus):
    point = dict(zip(NAMES, (0, 2, 2, 1, 107), strict=True))
    table = split().table({name: point[name] for name in fixed}, modulus)
    point |= {name: 1000 + 17 * k * k for k, name in enumerate(NAMES) if name not in fixed}
    found = {k: value_of(text, point) for k, text in by_master(table.terms(0, NAMES))}
    assert found == {k: residue(x, PRIME) for k, f in enumerate(FUNCTIONS) if (x := exact(f, point.values()))}


@pytest.mark.parametrize("format", FORMATS)
def test_every_export_holds_the_sums_with_their_roots(tmp_path, format):
    masters = tuple((2, k) for k in range(4))
    result, point = split(row_radicands=(s + 4 * t,), masters=masters), (1009, 2003, 4001, 5003, 3001)
    notes = write_table(result.table(), format, text := io.StringIO())
    at, root = dict(zip(NAMES, point, strict=True)), (1009 + 4 * 2003) ** 3 + 7
    expected = {f"known[2,{k}]": residue(exact(f, point) * root, PRIME) for k, f in enumerate(FUNCTIONS) if f}
    assert exported_values(text.getvalue(), format, "known", at, tmp_path, notes) == {"known[1,0]": expected}
    if format in ("json", "kira", "mathematica"):
        assert text.getvalue().replace(" ", "").count("[2,3]") == 1 + (format == "json")


def test_a_rule_is_a_sympy_sum(monkeypatch):
    monkeypatch.setattr("ibpbridge.results.rule._SHOWN_TERMS", 5)
    rule, point = split()[1, 0], (2, 5, 11, 13, 17)
    assert rule[0, 0].subs(dict(zip(sympy.symbols(NAMES), point, strict=True))) == exact(FUNCTIONS[0], point)
    assert "fractions" in repr(rule)


def test_a_wrong_fraction_is_caught(monkeypatch):
    solved = fractions._Fractions._solved

    def doubled(self, points, prime):
        return np.where((values := solved(self, points, prime)) < 0, -1, 2 * values % prime)

    monkeypatch.setattr(fractions._Fractions, "_solved", doubled)
    with pytest.raises(ReductionError, match="differs from the trace"):
        split.__wrapped__()


PENTAGON = {
    "loop_momenta": ["l"],
    "external_momenta": ["p1", "p2", "p3", "p4"],
    **{key: example_document("pentabox")[key] for key in ("invariants", "scalar_products")},
}


def pentagon(name, order):
    momenta = itertools.accumulate(["l", *(f"+p{k}" for k in order)])
    lines = {"propagators": [f"({q})^2" for q in momenta], "top_sector": [1] * 5}
    return {"name": name, "targets": [[1, 1, 1, 1, -4], [1, 1, -3, 1, 1]], **lines}


@pytest.mark.parametrize("crossed", [False, True])
def test_whole_runs_agree_with_those_over_one_denominator(monkeypatch, tmp_path, crossed):
    """Each also checks itself by the second method."""
    job = {"families": [pentagon("A", "1234"), pentagon("B", "2134")]} if crossed else pentagon("A", "1234")
    how, tables = {"workers": 1, "quiet": True}, []
    for longest in (2**19, 200):
        monkeypatch.setattr(
            Interpolation.__init__, "__defaults__", ((), None, Budget(longest=longest), 0, None)
        )
        result = ibpbridge.reduce(PENTAGON | job, run := tmp_path / str(longest), engine="flint", **how)
        assert bool(len(result.stored.index.sums)) == (longest == 200)
        point = dict(zip(result.symbols, (3, 50, 700, 1100, 13000, 17), strict=True))
        tables.append([result.evaluate(point)])
        ibpbridge.export(run, tmp_path / "table", "json", apart=True, **how)
        rules = json.loads((tmp_path / "table").read_text())["rules"]
        tables[-1].append([value_of(term["coefficient"], point) for rule in rules for term in rule["terms"]])
        if not crossed:
            request = Request(
                family := job_from_document(PENTAGON | job), basis=basis_of(family, ([2, 0, 1, 0, 0], "s12"))
            )
            tables[-1].append(finish(Conversion(request, result, "flint")).evaluate(point))
    assert tables[0] == tables[1]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 9), st.sampled_from([2**31 - 1, 2**48 - 59]))
def test_linear_systems_against_python_integers(seed, size, prime):
    source = np.random.default_rng(seed)
    matrices, unknowns = source.integers(prime, size=(3, size, size)), source.integers(prime, size=(size, 21))
    matrices[1, -1] = 0
    edges = np.array([0, 1, 2, 21])
    parts = zip(matrices.astype(object), np.split(unknowns.astype(object), edges[1:-1], axis=1), strict=True)
    values = np.ascontiguousarray(np.hstack([a @ x % prime for a, x in parts]), np.int64)
    assert solve_systems(matrices, values, edges, prime).tolist() == [True, False, True]
    assert (np.delete(values - unknowns, 1, axis=1) == 0).all()


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_estimated_sizes_against_a_count(seed):
    source = random.Random(seed)
    subsets = np.vstack([np.eye(4), [[1, 1, 0, 0], [0, 1, 1, 1], [1, 1, 1, 1]]]).astype(np.int8)
    bounds = np.array([[source.randint(6, 12) + 2 * (size - 1) for size in subsets.sum(axis=1)]], np.int16)
    monomials = np.array(list(itertools.product(range(13), range(0, 13, 2), range(13), range(13))))
    count = (monomials @ subsets.T <= bounds).all(axis=1).sum()
    assert 0.7 < Support(subsets, bounds, np.array([1, 2, 1, 1])).estimated_sizes(0)[0] / count < 1.4
