"""Light-cone lines, and families on shell and at threshold."""

import json
import random
import runpy
from fractions import Fraction
from pathlib import Path

import pytest
import yaml
from small_runs import reduced

from ibpbridge.errors import InputError
from ibpbridge.family.request import Request
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.verification import verify
from ibpbridge.workflow.attempts import masters_of
from ibpbridge.workflow.reducer import NumericReducer

INPUTS = Path(__file__).with_name("inputs")
SWEEP = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "sweep.py"))
POINT = {"s": 3, "msq": 5, "d": 7}
LIGHT_CONE = yaml.safe_load((INPUTS / "light-cone-tadpole.yaml").read_text())
TWO_LOOPS = LIGHT_CONE | {
    "loop_momenta": ["l", "k"],
    "propagators": [*LIGHT_CONE["propagators"], "k^2-msq", "(l-k)^2", "2*k*n", "k*p"],
    "top_sector": [1, 1, 1, 1, 1, 0, 0],
}


@pytest.mark.parametrize(
    "document",
    [
        LIGHT_CONE,
        LIGHT_CONE | {"top_sector": [1, 1, 0], "targets": [[1, 0, 0], [2, 1, 0]]},
        TWO_LOOPS | {"targets": [[1, 0, 0, 1, 0, 0, 0], [1, 1, 1, 1, 1, 0, 0]]},
    ],
)
def test_a_sector_with_a_rapidity_divergence_is_refused(document):
    with pytest.raises(InputError, match=r"sector with lines 1,2.* to zero.* regulator on line 2"):
        reduced(Request(job_from_document(document)))


@pytest.mark.parametrize(("document", "rest"), [(LIGHT_CONE, ()), (TWO_LOOPS, (1, 0, 0, 0))])
def test_what_is_well_defined_beside_it_is_reduced(document, rest):
    request = Request(job_from_document(document | {"targets": [[2, 0, 0, *rest]]}))
    assert reduced(request).evaluate(POINT) == {(2, 0, 0, *rest): {(1, 0, 0, *rest): Fraction(7 - 2, 2 * 5)}}
    assert verify(request, reduced(request)).startswith("verified")


def test_a_light_cone_family_with_no_such_divergence_works():
    """Feynman parameters give -2 (d-3) / ((d-4) 2 n.p) times the massless bubble."""
    document = LIGHT_CONE | {"propagators": ["l^2", "2*l*n", "(l+p)^2"], "targets": [[1, 1, 1]]}
    document["scalar_products"] = document["scalar_products"] | {"p*p": "msq"}
    assert reduced(Request(job_from_document(document))).evaluate(POINT) == {
        (1, 1, 1): {(1, 0, 1): Fraction(-2 * (7 - 3), (7 - 4) * 3)}
    }


def test_the_banana_on_shell():
    case = json.loads((INPUTS / "banana-on-shell.json").read_text())
    job, prime = job_from_document(case["job"]), case["modulus"]
    assert len(masters_of(job, engine="flint")) == case["masters_with_symmetries"]
    for rule in case["rules"][:4]:
        integrals = [rule["integral"], *(term["integral"] for term in rule["terms"])]
        point = [case["point"][symbol] for symbol in job.symbols]
        left, *right = NumericReducer(job, integrals, "flint").evaluate([point], prime)[0].astype(object)
        total = sum(int(term["coefficient"]) * row for term, row in zip(rule["terms"], right, strict=True))
        assert left.any()
        assert (left == total % prime).all()


def test_a_three_loop_family_with_two_points_on_the_mass_shell():
    """The propagators of github.com/peraro/finiteflow/issues/11, at x = 1/2."""
    lines = "q^2 r^2 s^2 q^2-q*p r^2-r*p s^2+2*s*p (q-s)^2-(q-s)*p (r-s)^2-(r-s)*p (q+r-s)^2-(q+r-s)*p"
    document = {
        "loop_momenta": ["q", "r", "s"],
        "external_momenta": ["p"],
        "scalar_products": {"p^2": 1},
        "propagators": lines.split(),
        "targets": [[1, 0, 1, 0, 1, 1, 1, 0, 1], [2, 0, 1, 0, 1, 1, 1, -1, 1]],
    }
    request = Request(job_from_document(document), at=(("d", Fraction(123456789)),), modulus=2**31 - 1)
    assert verify(request, reduced(request)).startswith("verified")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "name", ["bubble", "sunrise", "banana", "kite", "triangle", "nested", "planar vertex"]
)
def test_a_sample_of_the_sweep(name, seed):
    source = random.Random(f"{name} {seed}")
    document = SWEEP["family"](name, source)
    assert SWEEP["check"](document, source) > 0 or all("-0^2" in line for line in document["propagators"])
