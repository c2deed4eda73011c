"""Amplitudes as FORM and Mathematica print them."""

import shutil
import subprocess

import pytest
from export_values import PRIME, value_of
from hypothesis import given
from hypothesis import strategies as st

from ibpbridge.errors import InputError
from ibpbridge.formats.inputs import load_job

JOB = """\
loop_momenta: [l]
external_momenta: [p]
invariants: [s, m]
scalar_products: {p^2: s}
families: [{name: A, propagators: [l^2-m, (l+p)^2], top_sector: [1, 1]}, {name: B, propagators: [l^2-s]}]
amplitudes: [{name: M, file: amplitude, symbols: {ep: eps, D: d, '[s + m]': s+m}}]
"""
POINT = {"s": 482711, "m": 771103, "d": 62400311}


def read(folder, text):
    (folder / "job.yaml").write_text(JOB)
    (folder / "amplitude").write_text(text)
    (amplitude,) = load_job(folder / "job.yaml").amplitudes
    return {integral: value.at(list(POINT.values()), PRIME) for integral, value in amplitude.terms}


def expected(terms):
    values = {integral: value_of(formula, POINT) for integral, formula in terms.items()}
    return {integral: value for integral, value in values.items() if value}


atoms = st.sampled_from(["s", "m", "d", "2", "17", "s^3", "1" + "0" * 30])
formulas = st.recursive(
    atoms,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({})^2".format, inner),
        st.builds("(-{})".format, inner),
        st.builds("{}/{}".format, inner, st.one_of(atoms, st.just("(d-4*(s+m))^2"))),
    ),
    max_leaves=12,
)


@given(formulas, formulas, formulas)
def test_any_formula_has_its_value(tmp_path_factory, a, b, c):
    found = read(tmp_path_factory.getbasetemp(), f"({a})*(A[1, -1] - B[2]*({b})) +\n A(1,-1)*({c})")
    assert found == expected({(0, 1, -1): f"({a})+({c})", (1, 2): f"-({a})*({b})"})


@pytest.mark.parametrize(
    "text",
    [
        "* a comment\n   M =\n  - 3/2*A(1,1)*s^-1*ep + B(2)*rat( - s,D - 4)\n  + A(1,1)*num(m)*den(s+m)^2;\n",
        "*--#[ M\n\n* more\nLocal M = A(1,1)*m\n*[s+m]^-2 - 3*ep/2/s*A(1,1) - s/(d-4)\n*B(2);\n*--#] M\n",
        "(* a comment *)\n(m/(m + s)^2 - (3*(4 - d))/(4*s))*j[A, 1, 1] - (s*G[B, {2}])/\n  (-4 + d)",
        '-30\\\n   0/400*(4-d)*s^(-1)*GLI["A", {1, 1}] + INT(A,1,1)*m*(m+s)**-2 + prf(s,2*eps)*INT(B,2)',
    ],
)
def test_the_usual_notations(tmp_path, text):
    assert read(tmp_path, text) == expected({(0, 1, 1): "m/(s+m)^2-3*(4-d)/(4*s)", (1, 2): "-s/(d-4)"})


@pytest.mark.skipif(not shutil.which("form"), reason="needs FORM")
@pytest.mark.parametrize("layout", ["", "Bracket A,B;", "Format mathematica;", "Format nospaces;"])
def test_what_form_prints(tmp_path, layout):
    first, second = "(s-7*m+d/3)^9", "(123456789123456789*s+m)^7/s^2"
    script = f"Symbols s,m,d; CFunctions A,B; Off statistics; Local M = {first}*A(2,-1)+{second}*B(1);"
    (tmp_path / "print.frm").write_text(f"{script}\n{layout}\nPrint;\n.end\n")
    printed = subprocess.run(["form", "-q", "print.frm"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert read(tmp_path, printed) == expected({(0, 2, -1): first, (1, 1): second})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A[1,1] +\n s*x*B[1]", r"amplitude: line 2, at 's\*x.*unknown symbol 'x'"),
        ("A[1,1]*[d-4]", r"unknown symbol '\[d-4\]'"),
        ("A[1,1]*B[1]", "not linear"),
        ("s/A[1,1]", "not linear"),
        ("A[1,1] + s", "no integral"),
        ("A[1,1,1]", "wrong length"),
        ("2 s*A[1,1]", "operator.*missing"),
        ("A[1,1]*(s+", "at the end"),
        ("A[1,1]*(s+m", r"expected an operator or '\)'"),
        ("A[1,1]/(s-s)", "division by zero"),
        ("A[1,1]/0", "division by zero"),
        ("1.5*A[1,1]", "expected an operator"),
        ("A[1,1]; B[1];", "one expression"),
        ("A[1,1]*(s+m+d)^1000000", "limit"),
        ("A[1,1]*" + "(" * 200 + "s" + ")" * 200, "nested deeper"),
        ('Run["ls"]*A[1,1]', "'Run' is no family"),
        ("", "expected a number"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
