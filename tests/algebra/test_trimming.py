import flint
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ibpbridge.algebra.elimination import Echelon, Rows, trim

PRIME = 2**31 - 1
COLUMNS = [0, 1, 31, 32, 33, 1023, 1024, 1025, 2100]  # on both sides of the words of the bit sets
systems = st.lists(
    st.dictionaries(st.sampled_from(COLUMNS), st.sampled_from([1, 2, -1, PRIME // 2]), max_size=4),
    max_size=10,
)


def rank(rows):
    return flint.nmod_mat([[row.get(c, 0) for c in COLUMNS] for row in [{}, *rows]], PRIME).rank()


@given(systems)
def test_the_first_independent_rows_are_kept(rows):
    expected = [i for i in range(len(rows)) if rank(rows[: i + 1]) > rank(rows[:i])]
    assert Echelon(Rows.of(rows), COLUMNS[-1] + 1, PRIME).independent.tolist() == expected


@given(systems, st.sampled_from(COLUMNS))
def test_the_trimmed_rows_give_the_expansion_and_none_can_be_spared(rows, column):
    matrix = Rows.of(rows)
    echelon = Echelon(matrix, COLUMNS[-1] + 1, PRIME)
    (expansion,) = echelon.expand([column])
    assert all(echelon.row_of[other] < 0 and other <= column for other in expansion)
    rule = expansion | {column: expansion.get(column, 0) - 1}
    needed, unknowns = trim(matrix, echelon, np.array([column]))
    kept = [rows[row] for row in needed]
    assert rank([*kept, rule]) == rank(kept) == len(unknowns)
    for spared in range(len(kept)):
        assert rank([*kept[:spared], *kept[spared + 1 :], rule]) == len(kept)
