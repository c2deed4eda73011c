"""From users' files to exported values, through the whole reduction."""

import io
import random
from pathlib import Path

import pytest
import sympy
from export_values import FORMATS, PRIME, exported_values

import ibpbridge
from ibpbridge.errors import InputError
from ibpbridge.formats.export.writers import write_table
from ibpbridge.formats.inputs import load_job
from ibpbridge.workflow.attempts import masters_of

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
POINT = {"s": 1009, "t": 2003, "a": 4001, "b": 5003, "d": 3001}


def values_in(format, result, folder):
    stream, table = io.StringIO(), result.table()
    notes = write_table(table, format, stream)
    return exported_values(stream.getvalue(), format, table.family, POINT, folder, notes)


@pytest.mark.parametrize(
    ("folder", "family", "listing"),
    [("feynhelpers-bilinear", None, "expected_masters"), ("kira-hqet2l", "III", "expected_masters_III")],
)
def test_as_many_masters_as_kira_finds(shared, folder, family, listing):
    path = shared / "kira-inputs" / folder
    theirs = load_job(path, family, path / listing).targets
    assert len(masters_of(load_job(path, family))) == len(theirs)


def test_every_export_of_a_reduction_has_the_values_of_the_json_one(tmp_path):
    result = ibpbridge.reduce(EXAMPLES / "box.yaml", workers=1, quiet=True)
    values = {format: values_in(format, result, tmp_path) for format in FORMATS}
    assert values["json"]["box[2,1,1,1]"]["box[1,1,1,1]"] * POINT["s"] % PRIME == (5 - POINT["d"]) % PRIME
    assert values == dict.fromkeys(FORMATS, values["json"])


@pytest.mark.parametrize(("seed", "rank"), [(1, 4), (2, 3), (3, 2)])
def test_solve_agrees_with_sympy(seed, rank, tmp_path):
    """Five equations in four unknowns, of which those beyond the rank are sums of the others."""
    choose = random.Random(seed).choice
    a, b, *unknowns = sympy.symbols("a b w x y z")
    entries = [0, 1, -2, a, b, a + 1, a - 3 * b, 1 / (b + 2)]
    rows = [sum(choose(entries) * unknown for unknown in (*unknowns, 1)) for _ in range(rank)]
    rows += [sum(choose(entries) * row for row in rows) for _ in range(5 - rank)]
    system = {"symbols": [a, b], "unknowns": unknowns, "equations": rows}
    found = values_in("json", ibpbridge.solve(system, workers=1, quiet=True), tmp_path)

    (solution,) = sympy.linsolve([row.subs({a: POINT["a"], b: POINT["b"]}) for row in rows], unknowns)
    expected = {
        str(unknown): {
            str(k): c.p * pow(c.q, -1, PRIME) % PRIME for k, c in value.as_coefficients_dict().items() if c
        }
        for unknown, value in zip(unknowns, solution, strict=True)
        if value != unknown
    }
    assert len(expected) == rank
    assert found == expected


def test_an_inconsistent_system_is_reported():
    system = {"symbols": ["a"], "unknowns": ["x", "y"], "equations": ["x + a*y = 1", "a*x + a^2*y = 2"]}
    with pytest.raises(InputError, match="inconsistent"):
        ibpbridge.solve(system, workers=1, quiet=True)
