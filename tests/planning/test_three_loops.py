"""Three-loop families on shell, with static lines and with two masses, against the second method."""

import pytest
from small_runs import reduced

from ibpbridge.family.request import Request
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.verification import verify
from ibpbridge.workflow.attempts import masters_of

ON_SHELL = {"external_momenta": ["p"], "invariants": ["msq"], "scalar_products": {"p^2": "msq"}}
FAMILIES = {
    "three crossed photons": (
        ON_SHELL,
        "l1^2 l2^2 l3^2 (l1+p)^2-msq (l1+l2+p)^2-msq (l1+l2+l3+p)^2-msq (l2+l3+p)^2-msq (l3+p)^2-msq"
        " (l1-l3)^2",
        [[1, 1, 1, 1, 1, 1, 1, 1, -1], [2, 1, 1, 1, 0, 1, 1, -1, 0]],
    ),
    "light by light": (
        ON_SHELL,
        "l1^2 l2^2 (l1-l2)^2 (l1+p)^2-msq (l2+p)^2-msq l3^2-msq (l3+l1)^2-msq (l3+l2)^2-msq (l3+p)^2",
        [[1, 1, 1, 1, 1, 1, 1, 1, -1], [2, 1, 0, 1, 1, 1, 1, 1, 0]],
    ),
    "static quark": (
        {"external_momenta": ["v"], "invariants": ["w"], "scalar_products": {"v^2": 1}},
        "-2*l1*v-2*w -2*l2*v-2*w -2*l3*v-2*w -l1^2 -l2^2 -(l1-l2)^2 -(l1-l3)^2 -(l2-l3)^2 -l3^2",
        [[1, 1, 1, 1, 1, 1, 1, 1, -2], [1, 2, 1, 1, 1, 1, 1, 1, 0]],
    ),
    "vacuum": (
        {"external_momenta": [], "invariants": ["msq", "Msq"], "scalar_products": {}},
        "l1^2-msq l2^2-msq l3^2-msq (l1-l2)^2-Msq (l1-l3)^2-Msq (l2-l3)^2",
        [[1, 2, 1, 1, 1, 2], [2, 1, -2, 1, 1, 1]],
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_rules_and_the_masters_are_those_of_the_second_method(name):
    kinematics, lines, targets = FAMILIES[name]
    document = {"name": "family", "loop_momenta": ["l1", "l2", "l3"], "propagators": lines.split()}
    top = [int(index > 0) for index in targets[0]]
    request = Request(job_from_document(document | kinematics | {"top_sector": top, "targets": targets}))
    assert verify(request, reduced(request)).startswith("verified: all 2 rules")


def test_a_master_of_rank_two_is_found_where_all_of_rank_one_reduce():
    """A sector of the light-by-light form factor, on its maximal cut."""
    lines = "(l1+p1)^2-msq (l2-p2)^2-msq l1^2 l2^2 (l3-l1)^2-msq (l3-l2)^2-msq"
    others = "(l2+p1)^2-msq (l1-l2)^2 l3^2-msq (l1-p2)^2 (l3+p1)^2 (l3-p2)^2"
    document = {
        "name": "form_factor",
        "loop_momenta": ["l1", "l2", "l3"],
        "external_momenta": ["p1", "p2"],
        "invariants": ["s", "msq"],
        "scalar_products": {"p1^2": "msq", "p2^2": "msq", "(p1+p2)^2": "s"},
        "propagators": f"{lines} {others}".split(),
        "top_sector": [1] * 6 + [0] * 6,
        "cut": [1, 2, 3, 4, 5, 6],
        "targets": [[1] * 6 + [-1, 0, 0, -2, 0, 0], [1] * 6 + [0, -2, 0, 0, 0, 0]],
    }
    request = Request(job := job_from_document(document))
    assert verify(request, result := reduced(request)).startswith("verified: all 2 rules")
    assert len(masters_of(job, engine="flint")) == len(result.masters) == 2
