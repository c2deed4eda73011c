from fractions import Fraction

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ibpbridge.errors import InputError
from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.formats.job.options import parse_modulus, parse_point

SYMBOLS = ("s", "t", "d")
POINT = (3, 5, 11)


def value_at_point(text):
    value = parse_coefficient(text, SYMBOLS)
    return Fraction(int(value.numerator(*POINT)), int(value.denominator(*POINT)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-s^2", -9),
        ("-2^2", -4),
        ("1/2*s", Fraction(3, 2)),
        ("s/t/2", Fraction(3, 10)),
        ("s-t-1", -3),
        ("s - -t", 8),
        ("s*-t", -15),
        ("s^-2*t", Fraction(5, 9)),
        ("s**(-2)", Fraction(1, 9)),
        ("0.1+.2", Fraction(3, 10)),
        ("1.5e-3*s", Fraction(9, 2000)),
        ("2.", 2),
        ("010", 10),
        ("0.12345678901234567890123", Fraction(12345678901234567890123, 10**23)),
        ("\u2212s\xb2\xb7t", -45),
        ("eps", Fraction(-7, 2)),
        pytest.param("1" + "0" * 5000 + "/10^1000", 10**4000, id="long number"),
        pytest.param("+".join(["s"] * 5000), 15000, id="long sum"),
        pytest.param("(" * 100 + "s" + ")" * 100, 3, id="deep"),
    ],
)
def test_values(text, value):
    assert value_at_point(text) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 s", r"operator such as '\*'"),
        ("2s", r"operator such as '\*'"),
        ("(s)(t)", r"operator such as '\*'"),
        ("s(t+1)", r"products need '\*'"),
        ("0,5", "written with a point"),
        ("s^2^3", "ambiguous"),
        ("s^t", "integer exponent"),
        ("s^(1/3)", "must be an integer"),
        ("sqrt(s)", "square root"),
        ("(s", "missing at the end"),
        ("s)", "unexpected"),
        ("", "missing"),
        ("S", "did you mean 's'"),
        ("1/(s-s)", "division by zero"),
        ("0^0", "no value"),
        ("__import__('os')", "no functions"),
        ("s^1001", "limit of 1000"),
        ("(s^1000)^2", "limit of 1000"),
        ("s^1000*s", "limit of 1000"),
        ("1e999999999999", "limit of 1000"),
        ("((9^999)^999)^999", "limit of 100000 digits"),
        ("(s+t+d+1)^1000", "expands beyond"),
        ("(s+1)^500*(t+1)^500*(d+1)^500", "expands beyond"),
        pytest.param("(" * 5000, "limit of 100", id="too deep"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_coefficient(text, SYMBOLS)


def combine(parts):
    (left, a), operator, (right, b) = parts
    assume(operator != "/" or b)
    value = {"+": a + b, "-": a - b, "*": a * b, "/": a / (b or 1)}[operator]
    return f"({left}) {operator} ({right})", value


leaves = st.sampled_from([*zip(SYMBOLS, map(Fraction, POINT), strict=True), ("0.25", Fraction(1, 4))])
formulas = st.recursive(
    leaves | st.integers(-99, 99).map(lambda n: (str(n), Fraction(n))),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(combine)
        | st.tuples(inner, st.integers(1, 3)).map(lambda p: (f"-({p[0][0]})^{p[1]}", -(p[0][1] ** p[1])))
    ),
    max_leaves=8,
)


@given(formulas)
def test_a_formula_has_the_value_of_its_tree(formula):
    text, value = formula
    assert value_at_point(text) == value


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from([*"std+-*/^().,[]e 019\u0663\xb2", "**", "sqrt", "999"]), max_size=12)
    | st.text()
)
def test_any_text_is_refused_or_survives_printing(pieces):
    try:
        value = parse_coefficient("".join(pieces), SYMBOLS)
    except InputError:
        return
    assert parse_coefficient(value.text(SYMBOLS), SYMBOLS) == value


def test_points_are_exact_and_in_the_order_of_the_symbols():
    point = parse_point(" eps = 0.1, t=\u22125/7 ,s=2^70", SYMBOLS)
    assert point == (("s", 2**70), ("t", Fraction(-5, 7)), ("d", Fraction(19, 5)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("u=1", "unknown symbol 'u'"),
        ("s=1,s=2", "twice"),
        ("d=3,eps=1", "twice"),
        ("s=t", "rational number"),
        ("s=1/0", "division by zero"),
        ("s=0,5", "written with a point"),
    ],
)
def test_bad_points(text, cause):
    with pytest.raises(InputError, match=f"--at: .*{cause}"):
        parse_point(text, SYMBOLS)


def test_moduli():
    assert parse_modulus("2147483647") == parse_modulus("2^31-1") == 2147483647
    for text in ("2147483649", "1", "0", "-7", "7/2", "561"):
        with pytest.raises(InputError, match="not prime"):
            parse_modulus(text)
    with pytest.raises(InputError, match="limit"):
        parse_modulus("2^521-1")
