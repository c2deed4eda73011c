"""What a result prints and evaluates to, against SymPy and the functions that went in."""

import random
from fractions import Fraction

import pytest
import sympy
from known_functions import KnownBox, generators, known_work, random_polynomial, reconstructed
from small_runs import bubble, reduced

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.labels import Named
from ibpbridge.family.request import Request
from ibpbridge.records import Record
from ibpbridge.results import view
from ibpbridge.results.index import MERGE
from ibpbridge.results.result import Result
from ibpbridge.workflow.steps import run_in_memory

MERSENNE = 2**31 - 1
NAMES = ("s", "E", "d")  # SymPy would read E as Euler's number
SYMBOLS = dict(zip(NAMES, sympy.symbols(NAMES), strict=True))
s, t, d = generators(3)
LONG = Rational.of(s.ring, random_polynomial(random.Random(1), s.ring, 14, 900, 70))
FUNCTIONS = (
    -2 * (d - 3) / ((d - 4) * s),
    s * 0,
    (s * d - 3 * t) * (s + 2 * t) / (6 * (s + t) ** 2 * (2 * d - 7)),
    LONG / (s * s + t * d),
    s**0,
)


@pytest.fixture(scope="module")
def result():
    return reconstructed(KnownBox(FUNCTIONS), NAMES)


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """A large table is printed in batches."""
    if request.param == "large":
        monkeypatch.setattr(view, "_WORTH_FACTORING", 0)


def product(factors):
    return "*".join(f"({text})^{power}" for text, power in factors) or "1"


def parsed(text):
    return sympy.parse_expr(text.replace("^", "**"), SYMBOLS)


def printed_values(table, point):
    """By column, with the symbols of the table at the point."""
    names = [f"({x})" for x in point]
    return {
        column: parsed(f"{product(p.numerator)}/({product(p.denominator)})*sqrt({p.radicand or 1})")
        for column, p in table.terms(0, names)
    }


def expected(point):
    def value(polynomial):
        return sum(int(c) * sympy.prod(map(pow, point, map(int, powers))) for powers, c in polynomial.terms())

    return {i: value(f.numerator) / value(f.denominator) for i, f in enumerate(FUNCTIONS) if f}


POINT = (sympy.Rational(-3, 7), sympy.Integer(5), sympy.Rational(22, 3))
AT = {name: Fraction(x.p, x.q) for name, x in zip(NAMES, POINT, strict=True)}
SOME = [(), ("s",), ("d",), ("s", "E"), NAMES]


def test_denominators_are_printed_factored(result, any_size):
    terms = dict(result.table().terms(0, ["s", "t", "d"]))
    assert terms[0].numerator == (("-2", 1), ("d-3", 1))
    assert terms[0].denominator == (("s", 1), ("d-4", 1))
    assert terms[2].denominator == (("6", 1), ("s+t", 2), ("2*d-7", 1))
    assert (terms[4].numerator, terms[4].denominator) == ((("1", 1),), ())


@pytest.mark.parametrize("names", SOME)
def test_printed_values(result, names, any_size):
    assert printed_values(result.table({name: AT[name] for name in names}), POINT) == expected(POINT)


@pytest.mark.parametrize("names", SOME)
@pytest.mark.parametrize(("modulus", "stored"), [(13, False), (MERSENNE, True), (2**89 - 1, False)])
def test_printed_values_modulo_a_prime(result, names, modulus, stored, any_size):
    if stored:
        result = reconstructed(KnownBox(FUNCTIONS), NAMES, modulus=modulus)
    values = printed_values(result.table({name: AT[name] for name in names}, modulus), POINT)
    for column, value in expected(POINT).items():
        assert (values.get(column, 0) - value).p % modulus == 0


def test_evaluate(result):
    values = {(0, column): Fraction(x.p, x.q) for column, x in expected(POINT).items()}
    assert result.evaluate(AT) == {(1, 0): values}
    residues = {master: x.numerator * pow(x.denominator, -1, 101) % 101 for master, x in values.items()}
    assert result.evaluate(AT, 101) == {(1, 0): residues}


def test_a_substitution_cancels(result):
    terms = dict(result.table({"d": -3}).terms(0, ["s", "t", "d"]))
    assert (terms[2].numerator, terms[2].denominator) == ((("s+2*t", 1),), (("26", 1), ("s+t", 1)))
    assert 0 not in dict(result.table({"d": 3}).terms(0, NAMES))


@pytest.mark.parametrize(
    ("at", "modulus", "message"),
    [
        ({"d": 4}, None, r"d=4 lies on a pole: the coefficient of \[0, 0\] in \[1, 0\] has the factor d-4"),
        ({"s": 1, "E": -1}, 101, r"s=1,E=-1 lies on a pole: .* factor s\+E"),
        ({"d": 105}, 101, "d=105 lies on a pole modulo 101: .* factor d-4"),
        ({"s": 1, "E": 2, "d": 105}, 101, "lies on a pole modulo 101: .* factor d-4"),
        ({}, 3, r"\[0, 2\] in \[1, 0\] has a pole modulo 3"),
        ({"x": 1}, None, "x is not one of the symbols s, E, d"),
        ({"s": 0.5}, None, "integer or a Fraction"),
        ({}, 15, "not a prime"),
    ],
)
def test_refusals_come_before_any_printing(result, at, modulus, message):
    with pytest.raises(InputError, match=message):
        result.table(at, modulus)


def test_what_a_run_fixed_stays_fixed():
    result = reconstructed(KnownBox(FUNCTIONS[:1]), NAMES, at={"s": 2}, modulus=MERSENNE)
    assert result.evaluate({"s": 2, "E": 1, "d": 5}) == {(1, 0): {(0, 0): MERSENNE - 2}}
    for call, message in (
        (lambda: result.table({"s": 3}), "fixed s=2"),
        (lambda: result.table(modulus=101), f"modulo {MERSENNE} only"),
        (lambda: result.values([1, 2, 3], 101), f"modulo {MERSENNE} only"),
        (lambda: result.evaluate({"d": 5}), "no value for E"),
        (lambda: result.table({"d": Fraction(1, MERSENNE)}), "has no value modulo"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_sympy_rules(result):
    rule = result[[1, 0]]
    assert list(rule) == [(0, 0), (0, 2), (0, 3), (0, 4)]
    at = dict(zip(SYMBOLS.values(), POINT, strict=True))
    assert {column: rule[0, column].xreplace(at) for _, column in rule} == expected(POINT)
    assert (1, 0) in result
    with pytest.raises(KeyError):
        result[2, 0]
    for shown in (rule._repr_latex_(), result._repr_latex_()):
        assert r"s \left(d - 4\right)" in shown
        assert f"{len(LONG.numerator)} terms" in shown


def test_square_roots(any_size):
    first, second = s * (s + 4 * t), 3 * t / (2 * s)
    result = reconstructed(
        KnownBox((d, d + 1, 1 / d)),
        NAMES,
        masters=tuple(Named("basis", name) for name in "fgh"),
        row_radicands=(first,),
        column_radicands=(first, second, None),
    )
    point = [sympy.Integer(k) for k in (2, 5, 7)]
    values = {0: 7, 1: 8 * sympy.sqrt(44) / sympy.sqrt(sympy.Rational(15, 4)), 2: sympy.sqrt(44) / 7}
    assert printed_values(result.table(), point) == values
    assert printed_values(result.table({"s": 2, "E": 5}), point) == values
    assert result.rule((1, 0), {"s": 2, "E": 5, "d": 7})["g"] == values[1]
    assert result.values([2, 5, 7], 101).tolist() == [[7, 8, pow(7, -1, 101)]]
    with pytest.raises(InputError, match="factor 3\\*E"):
        result.table({"E": 0})


def test_equal_entries_are_stored_once():
    """The bubble's lines have one mass, so exchanging them changes nothing."""
    result = reduced(Request(bubble(targets=[[2, 1], [3, 0], [1, 2], [0, 3]])))
    assert [result.entries(row) for row in (0, 1)] == [result.entries(row) for row in (2, 3)]
    assert (result.coefficient_count, len(result.stored.index.lengths)) == (6, 3)


def test_another_format_is_refused():
    records = run_in_memory(known_work([KnownBox(FUNCTIONS[:1])], NAMES))
    records[MERGE] = Record(records[MERGE].data | {"format": 0})
    with pytest.raises(InputError, match="format 0"):
        Result(records.__getitem__)
