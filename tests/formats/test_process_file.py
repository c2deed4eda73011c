"""Job files with several families."""

import json
from itertools import product

import pytest
import yaml

from ibpbridge.errors import InputError
from ibpbridge.formats.inputs import load_job
from ibpbridge.formats.job.job_file import job_from_document

KINEMATICS = {
    "loop_momenta": ["l"],
    "external_momenta": ["p"],
    "invariants": ["s"],
    "scalar_products": {"p^2": "s"},
}
A = {"name": "A", "propagators": ["l^2", "(l+p)^2"], "targets": [[2, 1]]}
B = {
    "name": "B",
    "propagators": ["l^2-s", "l^2", "(l+p)^2"],
    "top_sector": [1, 1, 0],
    "targets": [[1, 1, -1]],
}
SUMS = [{"name": "M", "expression": "A[1,1]+s*B[1,0,0]"}, {"name": "N", "terms": [{"integral": "A[3,1]"}]}]
JOB = KINEMATICS | {"families": [A, B], "amplitudes": SUMS}


@pytest.mark.parametrize("dump", [json.dumps, lambda job: yaml.safe_dump(job, default_flow_style=None)])
def test_long_lists_go_to_their_own_families(tmp_path, dump):
    first, second = (list(map(list, product(range(low, 2), repeat=size))) for low, size in ((-4, 2), (-1, 3)))
    families = [A | {"targets": first}, B | {"targets": second, "top_sector": [1, 1, 1]}]
    (tmp_path / "job").write_text(dump(KINEMATICS | {"families": families}))
    assert load_job(tmp_path / "job").targets == (*((0, *x) for x in first), *((1, *x) for x in second))


def test_one_family_and_other_targets(tmp_path):
    (tmp_path / "job").write_text(json.dumps(JOB))
    assert load_job(tmp_path / "job", "A") == job_from_document(KINEMATICS | A | {"amplitudes": SUMS[1:]})
    assert load_job(tmp_path / "job", "B") == job_from_document(KINEMATICS | B)
    (tmp_path / "list").write_text("B[2,0,0]\nA[1,-1]\n")
    process = load_job(tmp_path / "job", targets=tmp_path / "list")
    assert (process.targets, process.amplitudes) == (((0, 1, -1), (1, 2, 0, 0)), ())
    for text, cause in ("C[1,1]", "unknown family 'C'"), ("B[1,1,1]", "outside the top"), ("1,1", "name of"):
        (tmp_path / "list").write_text(text)
        with pytest.raises(InputError, match=f"list, line 1.*{cause}"):
            load_job(tmp_path / "job", targets=tmp_path / "list")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"families": []}, "families: the list is empty"),
        ({"families": [A, A]}, "defined twice"),
        ({"families": [A, {"propagators": ["l^2"]}]}, "families 2: the key 'name' is missing"),
        ({"propagators": ["l^2"]}, "unknown key 'propagators'"),
        ({"targets": [[1, 1]]}, "needs the name of its family"),
        ({"targets": ["B[1,1]"]}, "wrong length"),
        ({"amplitudes": [{"name": "M", "terms": [{"family": "a", "integral": [1, 1]}]}]}, "did you mean 'A'"),
        ({"amplitudes": [{"name": "M", "terms": [], "file": "x"}]}, "only one of"),
        ({"amplitudes": [{"name": "M", "file": "absent"}]}, "absent: no such file"),
        ({"integral_ordering": 9}, "from 1 to 8"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(InputError, match=cause):
        job_from_document(JOB | changes)
