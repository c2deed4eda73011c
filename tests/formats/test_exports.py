import io
import json
import re
from dataclasses import replace
from fractions import Fraction
from math import prod

import pytest
from export_values import FORMATS, PRIME, exported_values, value_of
from hypothesis import given
from hypothesis import strategies as st

from ibpbridge.algebra.rational import Printed, Rational, polynomial_ring, residue
from ibpbridge.errors import InputError
from ibpbridge.family.labels import Named
from ibpbridge.formats.equations_file import read_equations
from ibpbridge.formats.export.formulas import coefficient_text, printed_rational
from ibpbridge.formats.export.writers import write_table
from ibpbridge.results.table import Table

S, T, D = 11, 13, 17
BUBBLE, BOX, TRIANGLE = (1, 0, 1, 0), (1, 1, 1, 1), (1, 1, 1, -2)
ONE = Printed((("1", 1),))
every_format = pytest.mark.parametrize("format", FORMATS)


def table_of(masters, rules, symbols=("s", "t", "d"), family="box", **options):
    """Coefficients name the symbols {0}, {1} and {2}."""

    def terms(row, names):
        for j, value in rules[row][1]:
            above, below = (
                tuple((text.format(*names), power) for text, power in factors)
                for factors in (value.numerator, value.denominator)
            )
            yield j, Printed(above, below, value.radicand and value.radicand.format(*names))

    return Table(family, symbols, tuple(masters), tuple(target for target, _ in rules), terms, **options)


def export(table, format):
    stream = io.StringIO()
    notes = write_table(table, format, stream)
    assert stream.getvalue().isascii()
    return stream.getvalue(), notes


def check(table, format, folder, expected):
    text, notes = export(table, format)
    prime = table.modulus or PRIME
    point = dict(zip(table.symbols, (S, T, D), strict=False))
    assert exported_values(text, format, table.family, point, folder, notes, prime) == {
        target: {master: residue(value, prime) for master, value in row.items()}
        for target, row in expected.items()
    }
    return text, notes


FIRST = Printed((("-2", 1), ("{2}-3", 1)), (("{2}-4", 1), ("{0}", 2)))
FIRST_VALUE = Fraction(-2 * (D - 3), (D - 4) * S**2)
SECOND = Printed((("-{0}^2+3*{0}*{1}", 2), ("-{1}", 1)), (("6", 1), ("{0}+{1}", 3)))
SECOND_VALUE = Fraction((3 * S * T - S**2) ** 2 * -T, 6 * (S + T) ** 3)
RULES = [(TRIANGLE, [(0, FIRST), (1, SECOND)]), (BOX, [(1, ONE)]), ((1, 0, 0, 0), [])]
VALUES = {"box[1,1,1,-2]": {"box[1,0,1,0]": FIRST_VALUE, "box[1,1,1,1]": SECOND_VALUE}, "box[1,0,0,0]": {}}


def test_json_has_the_promised_layout():
    assert json.loads(export(table_of([BUBBLE, BOX], RULES), "json")[0]) == {
        "family": "box",
        "masters": [[1, 0, 1, 0], [1, 1, 1, 1]],
        "rules": [
            {
                "integral": [1, 1, 1, -2],
                "terms": [
                    {"integral": [1, 0, 1, 0], "coefficient": "-2*(d-3)/((d-4)*s^2)"},
                    {"integral": [1, 1, 1, 1], "coefficient": "(-s^2+3*s*t)^2*(-t)/(6*(s+t)^3)"},
                ],
            },
            {"integral": [1, 1, 1, 1], "terms": [{"integral": [1, 1, 1, 1], "coefficient": "1"}]},
            {"integral": [1, 0, 0, 0], "terms": []},
        ],
    }


@every_format
@pytest.mark.parametrize("modulus", [None, PRIME, 2**61 - 1])
def test_rules(format, modulus, tmp_path):
    text, notes = check(table_of([BUBBLE, BOX], RULES, modulus=modulus), format, tmp_path, VALUES)
    assert str(modulus) in text + "".join(notes) if modulus else not notes


@every_format
def test_integers_do_not_overflow_or_divide_to_zero(format, tmp_path):
    cases = [
        (Printed((("2", 40), ("{0}", 1))), 2**40 * S),
        (Printed((("2^40*{0}+100000*100000*{1}", 1),)), 2**40 * S + 10**10 * T),
        (Printed((("(2000000000+2000000000)*{0}-{1}^2", 1),)), 4 * 10**9 * S - T**2),
        (Printed((("{0}", 1),), (("2", 1),)), Fraction(S, 2)),
        (Printed((("-1", 1),), (("2", 70), ("3", 1))), Fraction(-1, 3 * 2**70)),
        (Printed((("-{0}^2", 1),), (("-3", 1),)), Fraction(S**2, 3)),
        (Printed((("-2", 2),), (("2*{0}", 1),)), Fraction(2, S)),
        (Printed(((f"{10**40}*{{0}}*({{1}}-{10**30})", 1),)), 10**40 * S * (T - 10**30)),
    ]
    rules = [((k, 1), [(0, value)]) for k, (value, _) in enumerate(cases, 2)]
    expected = {f"box[{k},1]": {"box[1,1]": value} for k, (_, value) in enumerate(cases, 2)}
    check(table_of([(1, 1)], rules), format, tmp_path, expected)


@every_format
def test_a_coefficient_far_longer_than_a_line_or_a_term(format, tmp_path):
    terms = [(i, j, k, 10**12 + 7 * i - j * k) for i in range(30) for j in range(30) for k in range(20)]
    text = "+".join(f"{c}*{{0}}^{i}*{{1}}^{j}*{{2}}^{k}" for i, j, k, c in terms)
    value = Fraction(sum(c * S**i * T**j * D**k for i, j, k, c in terms), D - 4)
    table = table_of([BUBBLE], [(BOX, [(0, Printed(((text, 1),), (("{2}-4", 1),)))])])
    check(table, format, tmp_path, {"box[1,1,1,1]": {"box[1,0,1,0]": value}})


@every_format
def test_amplitudes_bases_and_roots(format, tmp_path):
    rooted = replace(FIRST, radicand="{0}*({0}-4*{1})")
    masters = [Named("basis", "f1"), BOX]
    table = table_of(masters, [(Named("amplitude", "A"), [(0, rooted), (1, SECOND)]), (BUBBLE, [(0, ONE)])])
    root = (S * (S - 4 * T)) ** 3 + 7
    expected = {"A": {"f1": FIRST_VALUE * root, "box[1,1,1,1]": SECOND_VALUE}, "box[1,0,1,0]": {"f1": 1}}
    check(table, format, tmp_path, expected)


@every_format
def test_differential_equations(format, tmp_path):
    masters = [Named("basis", "f1"), BOX]
    rows = [[(0, FIRST)], [(0, replace(ONE, radicand="{0}")), (1, SECOND)], [], [(1, ONE)]]
    table = table_of(masters, list(zip(masters * 2, rows, strict=True)), variables=("s", "t"))
    expected = {
        "df1ds": {"f1": FIRST_VALUE},
        "dboxds[1,1,1,1]": {"f1": S**3 + 7, "box[1,1,1,1]": SECOND_VALUE},
        "df1dt": {},
        "dboxdt[1,1,1,1]": {"box[1,1,1,1]": 1},
    }
    text, _ = check(table, format, tmp_path, expected)
    if format == "json":
        assert json.loads(text)["matrices"]["t"] == [["0", "0"], ["0", "1"]]


@every_format
def test_solutions_with_a_constant(format, tmp_path):
    x, y, one = (Named("unknown", name) for name in ("x", "T[1,-2]", "1"))
    table = table_of([one, y], [(x, [(0, FIRST), (1, SECOND)]), (y, [(1, ONE)])])
    check(table, format, tmp_path, {"x": {"1": FIRST_VALUE, "T[1,-2]": SECOND_VALUE}})


@every_format
def test_integers_as_unknowns(format, tmp_path):
    table = table_of([Named("unknown", "1")], [(Named("unknown", "12"), [(0, FIRST)])])
    text, _ = check(table, format, tmp_path, {"12": {"1": FIRST_VALUE}})
    assert format != "kira" or text == "12*(-1)\n1*(-2*(d-3)/((d-4)*s^2))\n\n"


@every_format
def test_a_table_of_numbers_or_of_zeros(format, tmp_path):
    table = table_of([BUBBLE], [(BOX, [(0, Printed((("-5", 1),), (("7", 1),)))])], symbols=())
    check(table, format, tmp_path, {"box[1,1,1,1]": {"box[1,0,1,0]": Fraction(-5, 7)}})
    check(table_of([], [(BOX, [])]), format, tmp_path, {"box[1,1,1,1]": {}})


@every_format
@pytest.mark.parametrize(
    "symbols", [("m_t", "mt", "d"), ("ring", "I", "den"), ("\u03bc", "_x", "box"), ("s", "s12", "rules")]
)
def test_names_that_a_language_cannot_take(format, symbols, tmp_path):
    _, notes = check(table_of([BUBBLE, BOX], RULES, symbols), format, tmp_path, VALUES)
    unfit = {
        "json": [],
        "mathematica": ["m_t", "I", "\u03bc", "_x"],
        "fire": ["m_t", "I", "\u03bc", "_x"],
        "form": ["m_t", "den", "\u03bc", "_x"],
        "singular": ["ring", "\u03bc", "_x", "rules"],
        "kira": ["\u03bc", "_x"],
    }
    assert re.findall("the symbol '(.*?)'", "".join(notes)) == [s for s in symbols if s in unfit[format]]


@every_format
def test_a_name_stays_text(format, tmp_path):
    name = 'a *) "; quit; `b` #x'
    table = table_of([BUBBLE], [(Named("amplitude", name), [(0, FIRST)])])
    check(table, format, tmp_path, {name: {"box[1,0,1,0]": FIRST_VALUE}})


def test_the_kira_export_is_a_system_that_we_read(tmp_path):
    (tmp_path / "table.kira").write_text(export(table_of([BUBBLE, BOX], RULES), "kira")[0])
    equations = read_equations(tmp_path / "table.kira")
    row = {equations.unknowns[k]: value.at((S, T, D), PRIME) for k, value in equations.rows[0]}
    expected = VALUES["box[1,1,1,-2]"] | {"box[1,1,1,-2]": -1}
    assert row == {name: residue(value, PRIME) for name, value in expected.items()}


@pytest.mark.parametrize(
    ("format", "sample", "count"), [("kira", "kira2file_indexed.kira", 15), ("fire", "fire.tables", 20)]
)
def test_our_parsers_read_what_kira_and_fire_write(shared, format, sample, count, tmp_path):
    text = (shared / "formats" / sample).read_text().replace("{3110,", "{1,").rstrip() + "\n\n"
    assert len(exported_values(text, format, "G", {"d": D, "eta": S, "m1": T}, tmp_path)) >= count


polynomials = st.dictionaries(st.tuples(st.integers(0, 3), st.integers(0, 3)), st.integers(-9, 9), max_size=3)


@given(st.lists(polynomials, max_size=3), st.lists(polynomials, max_size=3))
def test_a_printed_function_keeps_its_value(above, below):
    ring = polynomial_ring(2)
    top, bottom = (
        prod((ring.from_dict(p) or 1 for p in part), start=ring.constant(1)) for part in (above, below)
    )
    text = coefficient_text(printed_rational(Rational.quotient(top, bottom), ("s", "t")))
    assert (
        value_of(text, {"s": 1009, "t": 2003}) * int(bottom(1009, 2003)) % PRIME
        == int(top(1009, 2003)) % PRIME
    )


def test_zero_and_factors_with_large_coefficients():
    s, t = polynomial_ring(2).gens()
    for polynomial in (s * 0, (3 * s + 2**31 * t) * (3 * s - (2**31 + 3) * t)):
        text = coefficient_text(printed_rational(Rational.of(s.context(), polynomial), ("s", "t")))
        assert value_of(text, {"s": S, "t": T}) == int(polynomial(S, T)) % PRIME


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match="did you mean 'mathematica'"):
        export(table_of([], []), "mathematika")
