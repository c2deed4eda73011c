import random

import flint
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ibpbridge.algebra.elimination import Rows
from ibpbridge.errors import ReductionError
from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.trace.graph import ONE, ZERO
from ibpbridge.trace.recorder import Recorder

PRIME = 2**48 - 59


@given(st.integers(0, 10**6), st.integers(1, 14), st.integers(1, 6))
def test_a_recorded_solution_agrees_with_flint_at_another_point(seed, size, masters):
    generator = random.Random(seed)
    diagonal = generator.sample(range(size), size)
    rows = [
        {
            c: [generator.randrange(1, 4), generator.randrange(-1, 2)]
            for c in {own, *generator.choices(range(size + masters), k=3)}
        }
        for own in diagonal
    ]
    x, d = generator.randrange(PRIME), generator.randrange(PRIME)
    dense = [[a * x + b * d for a, b in (row.get(c, (0, 0)) for c in range(size + masters))] for row in rows]
    square = flint.nmod_mat([row[:size] for row in dense], PRIME)
    assume(square.det() != 0)
    expected = square.solve(-flint.nmod_mat([row[size:] for row in dense], PRIME))

    recorder = Recorder(2)
    solution = recorder.solve(recorded(recorder, rows), Rows.units(range(masters)), np.arange(size))
    values = np.zeros((size, masters), np.int64)
    values[solution.owners, solution.columns] = recorder.finish(solution.values).evaluate(
        np.array([[x, d]]), PRIME
    )[0]
    assert values.ravel().tolist() == list(map(int, expected.entries()))


def recorded(recorder, rows):
    """Each entry (a, b) is a x + b d."""
    matrix = Rows.of(dict.fromkeys(row, 0) for row in rows)
    numbers = np.array([entry for row in rows for entry in row.values()]).ravel()
    variables = np.tile(recorder.variables, len(matrix.values))
    nodes = recorder.sums(
        len(matrix.values), np.arange(len(numbers)) // 2, recorder.constants(numbers), variables
    )
    return matrix._replace(values=nodes)


def test_a_dense_block_that_outgrows_every_array():
    generator, size = random.Random(0), 70
    rows = [
        {c: [generator.randrange(1, 99), generator.randrange(2)] for c in range(size + 1)}
        for _ in range(size)
    ]
    dense = [[5 * a + 7 * b for a, b in row.values()] for row in rows]
    square, side = (
        flint.nmod_mat([row[part] for row in dense], PRIME) for part in (slice(size), slice(size, None))
    )
    recorder = Recorder(2)
    solution = recorder.solve(recorded(recorder, rows), Rows.units([0]), np.arange(size))
    values = recorder.finish(solution.values).evaluate(np.array([[5, 7]]), PRIME)[0]
    assert values.tolist() == list(map(int, square.solve(-side).entries()))


@pytest.mark.parametrize("columns", [[[0, 2], [0, 2]], [[0, 1, 2], [0, 1]]])
def test_a_singular_system_is_refused(columns):
    rows = Rows.of(dict.fromkeys(row, ONE) for row in columns)
    with pytest.raises(ReductionError, match="singular"):
        Recorder(1).solve(rows, Rows.units([0]), np.arange(2))


def test_equal_functions_are_one_node_and_cancel():
    recorder = Recorder(2)
    texts = ["(s+d)^2/s", "s+2*d+d^2/s", "s/2^96", "s/2^96-s/4^48"]
    first, second, small, zero = recorder.rationals(parse_coefficient(text, ("s", "d")) for text in texts)
    assert first == second != small != zero == ZERO
