"""Montgomery's arithmetic against Python's integers."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.trace.any_prime import evaluate_modulo
from ibpbridge.trace.recorder import Recorder

TEXTS = ("(x^7*d-2^70)/(x-d)", "-x*d^2+3", "1/(x^2+1)", "0")


@given(st.sampled_from([3, 101, 2**31 - 1, 2**61 - 1, 2**63 - 25]), st.data())
def test_values_and_poles(prime, data):
    functions, recorder = [parse_coefficient(text, ("x", "d")) for text in TEXTS], Recorder(2)
    trace = recorder.finish(recorder.rationals(functions))
    residues = st.one_of(st.integers(0, prime - 1), st.just(prime - 1))
    points = data.draw(st.lists(st.tuples(residues, residues), min_size=1, max_size=20))

    def plainly(point):
        try:
            return [function.at(point, prime) for function in functions]
        except ZeroDivisionError:
            return [-1] * len(functions)

    assert evaluate_modulo(trace, np.array(points, np.int64), prime).tolist() == list(map(plainly, points))
