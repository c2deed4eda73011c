"""Laurent series in eps, against SymPy's series of the full result and against series worked by hand."""

import io
import json
import random
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import flint
import numpy as np
import pytest
import sympy
from click.testing import CliRunner
from export_values import FORMATS, PRIME, exported_values, value_of
from families import example
from hypothesis import given, settings
from hypothesis import strategies as st
from known_functions import random_polynomial
from small_runs import altered, basis_of, box, bubble, reduced

import ibpbridge
from ibpbridge.algebra.rational import Rational, polynomial_ring
from ibpbridge.errors import InputError
from ibpbridge.family.request import Request
from ibpbridge.formats.export.writers import write_table
from ibpbridge.pipelines.command_line import ibpbridge as command
from ibpbridge.pipelines.options import job_request
from ibpbridge.trace.recorder import Recorder
from ibpbridge.trace.series import expanded
from ibpbridge.verification import WrongResult, self_check, verify
from ibpbridge.workflow.conversion import require_convertible

EXAMPLES = Path(__file__).parents[2] / "examples"
AMPLITUDE = {"name": "A", "terms": [{"integral": [1, 2, 1, 1], "coefficient": "s/(eps^3*(t+d))"}]}
BOX = box(
    targets=[[2, 1, 1, 1], [1, 1, 1, 0], [1, 1, 1, -2], [2, 0, 1, 0], [1, 1, 0, 0]], amplitudes=[AMPLITUDE]
)
CANONICAL = basis_of(BOX, ([2, 0, 1, 0], "s"), ([0, 2, 0, 1], "t"), ([1, 1, 1, 1], "eps*s*t"))
BUBBLE = bubble(targets=[[3, 1], [3, -1]])
ROOTS = basis_of(BUBBLE, ([2, 0], "eps"), ([2, 1], "eps", "s*(s-4*msq)"))


def truncated(function, point, order, prime):
    """With flint's power series, at values of the invariants and of eps."""
    *invariants, eps = point
    dimension = flint.nmod_poly([4, -2], prime)
    top, bottom = (
        sum(
            int(c * np.prod([x ** int(k) for x, k in zip(invariants, powers, strict=False)], dtype=object))
            * dimension ** int(powers[-1])
            for powers, c in part.terms()
        )
        for part in (function.numerator, function.denominator)
    )
    pole = next(k for k, c in enumerate(bottom.coeffs()) if c)
    if (count := order + pole + 1) <= 0:
        return 0
    series = top.mul_low(bottom.right_shift(pole).inverse_series_trunc(count), count)
    return int(series(eps)) * pow(eps, -pole, prime) % prime


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(-3, 5))
def test_poles_of_any_order_that_cancel_on_the_way(seed, order):
    source, ring, recorder = random.Random(seed), polynomial_ring(3), Recorder(3)
    near = ring.gens()[-1] - 4
    parts = [
        Rational.quotient(
            *(random_polynomial(source, ring, 3, 4) * near ** source.randint(0, k) for k in (3, 15))
        )
        for _ in range(3)
    ]
    first, second = parts[0] + parts[1], parts[2] - parts[1]
    total = recorder.sums(1, np.zeros(2, int), recorder.rationals([first, second]), np.ones(2, int))
    trace = recorder.finish([*recorder.rationals(parts), total[0], recorder.negative_inverse(total[0])])
    point, prime = [source.randrange(1, PRIME) for _ in range(3)], 2**48 - 59
    functions = [*parts, first + second, -1 / (first + second)]
    found = expanded(trace, order, seed).evaluate(np.array([point]), prime)[0].tolist()
    assert found == [truncated(function, point, order, prime) for function in functions]


@pytest.mark.parametrize(
    ("job", "order"),
    [(BOX, 1), (example("double-box", targets=[[1, 1, 1, 1, 1, 1, 1, -2, 0]]), 0)],
    ids=["box", "double box"],
)
def test_series_equal_sympys(job, order):
    full, series = reduced(Request(job)), reduced(Request(job, eps_order=order))
    d, eps = sympy.symbols("d eps")
    assert (series.symbols, series.eps_order) == (("s", "t", "eps"), order)
    for target in full:
        for master, coefficient in full[target].items():
            expected = sympy.series(
                sympy.factor(coefficient.subs(d, 4 - 2 * eps)), eps, 0, order + 1
            ).removeO()
            assert sympy.cancel(dict(series[target]).get(master, 0) - expected) == 0


@pytest.mark.parametrize(
    "request_",
    [
        Request(BOX, eps_order=-2),
        Request(BOX, eps_order=-9),
        Request(BOX, basis=CANONICAL, eps_order=0),
        Request(BUBBLE, basis=ROOTS, eps_order=2),
        Request(BOX, at=(("t", Fraction(5, 7)),), modulus=PRIME, eps_order=1),
        Request(BUBBLE, modulus=101, eps_order=0),
        Request(ibpbridge.load_job(EXAMPLES / "two-loop-amplitude.yaml"), eps_order=0),
    ],
    ids=["poles only", "nothing", "basis", "roots", "fixed", "small modulus", "several families"],
)
def test_series_agree_with_the_full_result_and_with_the_second_method(request_):
    series, full = reduced(request_), reduced(replace(request_, eps_order=None, at=(), modulus=None))
    prime = request_.modulus or PRIME
    point = [
        5 * pow(7, -1, prime) % prime if name == "t" else 11 + 6 * k for k, name in enumerate(full.symbols)
    ]
    expected = np.zeros((len(full), len(full.masters)), int)
    for row in range(len(full)):
        for column, function in full.entries(row).items():
            expected[row, column] = truncated(function, point, request_.eps_order, prime)
    assert (series.values(point, prime) == expected).all()
    assert self_check(request_, series).startswith("verified")


@pytest.mark.parametrize("factor", ["0", "1+eps", "1+eps^5", "s/t"])
def test_the_second_method_finds_a_wrong_series(factor):
    request = Request(BOX, eps_order=1)
    series = reduced(request)
    assert verify(request, series).startswith("verified: all")
    with pytest.raises(WrongResult):
        verify(request, altered(series, 1, series.columns(1)[0], factor))


@pytest.mark.parametrize("format", FORMATS)
def test_every_export_says_where_the_series_stop(format, tmp_path):
    stream = io.StringIO()
    notes = write_table(reduced(Request(BOX, eps_order=1)).table(), format, stream)
    assert '"eps_order": 1' in stream.getvalue() or "through eps^1" in stream.getvalue() + "".join(notes)
    values = exported_values(stream.getvalue(), format, "loop", {"s": 3, "t": 5, "eps": 7}, tmp_path, notes)
    # A dot on the bubble gives (3 - d)/s.
    assert values["loop[2,0,1,0]"] == {"loop[1,0,1,0]": 13 * pow(3, -1, PRIME) % PRIME}


def test_the_command(tmp_path):
    run = ["reduce", str(EXAMPLES / "box.yaml"), "--out", str(tmp_path / "run"), "--workers", "1"]
    assert CliRunner().invoke(command, [*run, "--eps-order", "0"]).exit_code == 0
    ibpbridge.export(tmp_path / "run", tmp_path / "table.json", quiet=True)
    rules = json.loads((tmp_path / "table.json").read_text())["rules"]
    terms = next(rule["terms"] for rule in rules if rule["integral"] == [2, 1, 1, 1])
    text = next(term["coefficient"] for term in terms if term["integral"] == [1, 1, 1, 1])
    assert value_of(text, {"s": 3, "t": 5, "eps": 7}) == pow(3, -1, PRIME)  # (5 - d)/s = (1 + 2 eps)/s
    with pytest.raises(InputError):
        ibpbridge.reduce(EXAMPLES / "box.yaml", tmp_path / "run", eps_order=1, quiet=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"eps_order": 41}, "from -40 to 40"),
        ({"eps_order": 0.5}, "an integer"),
        ({"eps_order": 0, "at": "eps=1/3"}, "cannot fix d"),
        ({"eps_order": 0, "differential_equations": True}, "is for reductions"),
    ],
)
def test_what_has_no_series_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        job_request(BOX, **options)


def test_series_are_not_converted():
    with pytest.raises(InputError, match="without --from"):
        require_convertible(Request(BOX, basis=CANONICAL), Request(BOX, eps_order=0))
