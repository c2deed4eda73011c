import json
from dataclasses import replace
from fractions import Fraction

import pytest
import sympy
from small_runs import altered, basis_of, box, bubble, one_loop, reduced

from ibpbridge.bases.equations import check_equations
from ibpbridge.errors import ReductionError
from ibpbridge.family.request import Request
from ibpbridge.formats.job.basis_file import read_basis
from ibpbridge.formats.job.job_file import read_job
from ibpbridge.verification import verify


def equations(job, *elements, **options):
    basis = basis_of(job, *elements) if elements else ()
    return Request(job, differential_equations=True, basis=basis, **options)


def report(request):
    return check_equations(request, reduced(request))


BOX = equations(box(), ([2, 0, 1, 0], "s"), ([0, 2, 0, 1], "t"), ([1, 1, 1, 1], "eps*s*t"))
BUBBLE = equations(bubble(), ([2, 0], "1"), ([2, 1], "1", "s*(s-4*msq)"))
TRIANGLE = equations(
    one_loop(["a", "b", "c"], {"p1^2": "a", "p2^2": "b", "(p1-p2)^2": "c"}, ["l^2", "(l+p1)^2", "(l+p2)^2"]),
    ([2, 1, 0], "a"),
    ([2, 0, 1], "b"),
    ([0, 2, 1], "c"),
    ([1, 1, 1], "eps", "a^2+b^2+c^2-2*a*b-2*a*c-2*b*c"),
)
TWO_ROOTS = equations(
    one_loop(
        ["a", "b", "msq"],
        {"p1^2": "a", "p2^2": "b", "(p1-p2)^2": 0},
        ["l^2-msq", "(l+p1)^2-msq", "(l+p2)^2-msq"],
    ),
    ([2, 0, 0], "1"),
    ([2, 1, 0], "a", "1-4*msq/a"),
    ([2, 0, 1], "1", "4*b*(b-4*msq)"),
    ([1, 1, 1], "eps*(a-b)"),
)


@pytest.mark.parametrize(("name", "size"), [("double-box", 8), ("crossed-box", 12)])
def test_published_bases_are_in_epsilon_form_and_laporta_masters_are_not(shared, name, size):
    job = replace(read_job(shared / f"bases/{name}.job.yaml"), targets=())
    request = Request(job, True, basis=read_basis(shared / f"bases/{name}.basis.yaml", job))
    found = report(request)
    assert "the equations are in epsilon-form" in found.lines
    assert len(found.document["basis"]) == found.document["scaling_elements"] == size
    assert sorted(found.document["alphabet"]) == ["s", "s+t", "t"]
    assert verify(request, reduced(request)).startswith("verified")

    found = report(Request(job, True, laporta_masters=True))
    assert found.document["epsilon_form"] is False
    assert "not in epsilon-form" in found.lines[-1]


def test_the_box_has_the_known_residue_at_u():
    document = json.loads(json.dumps(report(BOX).document))
    matrices = dict(zip(document["alphabet"], document["constant_matrices"], strict=True))
    # The bubbles are (-s)^-eps and (-t)^-eps, and the box goes as (s+t)^eps next to the spurious pole.
    assert [entry for entry in matrices["s"] if entry[0] < 2] == [[0, 0, "-1"]]
    assert [entry for entry in matrices["t"] if entry[0] < 2] == [[1, 1, "-1"]]
    assert [entry for entry in matrices["s+t"] if entry[0] == entry[1]] == [[2, 2, "1"]]


@pytest.mark.parametrize(("run", "odd"), [(BOX, 0), (BUBBLE, 1), (TRIANGLE, 2), (TWO_ROOTS, 2)])
def test_letters_and_matrices_give_the_equations_back(run, odd):
    result, document = reduced(run), report(run).document
    assert document["epsilon_form"] and not document["unresolved"]
    assert sum("sqrt" in letter for letter in document["alphabet"]) == odd
    point = dict(zip(result.symbols, (71, 13, 2, 7), strict=False))  # every radicand is positive here
    symbols = {name: sympy.Symbol(name) for name in point}
    for x in result.layout.variables:
        total = sympy.zeros(len(result.masters))
        for letter, entries in zip(document["alphabet"], document["constant_matrices"], strict=True):
            slope = sympy.log(sympy.parse_expr(letter.replace("^", "**"), symbols)).diff(symbols[x])
            for i, j, value in entries:
                total[i, j] += sympy.Rational(value) * slope.subs(point) * (4 - point["d"]) / 2
        for i, master in enumerate(result.masters):
            rule = result.rule((x, master), point)
            for j, other in enumerate(result.masters):
                assert abs(sympy.N(total[i, j] - rule.get(other, 0), 40)) < 1e-30


def test_a_root_that_gives_no_rational_matrix_is_reported():
    found = report(equations(bubble(), ([2, 0], "1"), ([2, 1], "1", "-7*s*(s-4*msq)")))
    assert found.document["unresolved"] == [[1, 0]]
    assert "incomplete" in found.lines[-1]


def test_equations_that_are_not_integrable_are_refused():
    with pytest.raises(ReductionError, match=r"in s and t are not integrable.* f3 .* f1"):
        check_equations(BOX, altered(reduced(BOX), 2, 0, "2"))


def test_equations_that_do_not_scale_are_refused():
    request = equations(one_loop(["s"], {"p1^2": "s"}, ["l^2", "(l+p1)^2"]))
    assert report(request).document["scaling_elements"] == 1
    with pytest.raises(ReductionError, match="do not scale"):
        check_equations(request, altered(reduced(request), 0, 0, "2"))


def test_a_vanishing_gram_determinant():
    products = {"p1^2": "s", "p2^2": "s/16", "p1*p2": "s/4"}
    request = equations(one_loop(["s", "msq"], products, ["l^2-msq", "(l+p1)^2-msq", "(l+p2)^2"]))
    document = report(request).document
    assert (document["integrable_pairs"], document["scaling_elements"]) == (1, len(document["basis"]))


@pytest.mark.parametrize(
    ("options", "form", "line"),
    [
        ({"at": (("d", Fraction(7, 3)),)}, None, "not decided at a fixed d"),
        ({"at": (("s", Fraction(-1)),)}, True, "alphabet at fixed s, 2 letters: t, t-1"),
        ({"modulus": 2**31 - 1}, True, "not derived"),
        ({"modulus": 101}, None, "so small a prime"),
    ],
)
def test_what_a_point_or_a_modulus_leaves_to_say(options, form, line):
    found = report(replace(BOX, **options))
    assert found.document["epsilon_form"] is form
    assert line in found.lines[-1]
