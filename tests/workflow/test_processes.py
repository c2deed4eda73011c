"""Several families in one run. Rules must agree with each family's own, and with the reference cases."""

import io
import json
import re
from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest
from export_values import value_of
from references import reference
from small_runs import altered, finish, reduced

from ibpbridge import NumericReducer, verification
from ibpbridge.bases.equations import check_equations
from ibpbridge.errors import InputError
from ibpbridge.family.crossings import find_crossings
from ibpbridge.family.partial_fractions import Partition
from ibpbridge.family.request import Request
from ibpbridge.formats.export.writers import write_table
from ibpbridge.formats.job.basis_file import basis_from_document
from ibpbridge.formats.job.job_file import job_document, job_from_document
from ibpbridge.workflow.conversion import Conversion, require_convertible
from ibpbridge.workflow.process.nested import Nested
from ibpbridge.workflow.process.table_steps import ProcessPlanning, masters_of_process
from ibpbridge.workflow.reduction import Reduction

PRIME = 2**31 - 1
POINT = {"s": 482711, "t": 9172633, "m": 771103, "n": 3309127, "d": 62400311}
FOUR_POINT = {
    "loop_momenta": ["l"],
    "external_momenta": ["p1", "p2", "p3"],
    "invariants": ["s", "t"],
    "scalar_products": {"p1^2": 0, "p2^2": 0, "p3^2": 0, "p1*p2": "s/2", "p2*p3": "t/2", "p1*p3": "-(s+t)/2"},
}
TWO_POINT = {
    "loop_momenta": ["k", "l"],
    "external_momenta": ["p"],
    "invariants": ["s", "m", "n"],
    "scalar_products": {"p^2": "s"},
}
BOX_TARGETS = [[2, 1, 1, 1], [1, 1, 1, -2], [1, -1, 2, 0], [0, 1, 1, 1]]
SUNRISE_TARGETS = [[1, 1, 1, -1, 0], [2, 1, 1, 0, -2], [1, 2, 0, -1, -1], [1, 1, 3, 0, 0]]


def boxes(**more):
    families = [
        {"name": f"B{a}{b}", "propagators": ["l^2", f"(l+p{a})^2", f"(l+p{a}+p{b})^2", "(l+p1+p2+p3)^2"]}
        | {"top_sector": [1] * 4, "targets": BOX_TARGETS}
        for a, b in ((1, 2), (1, 3), (2, 1), (3, 2))
    ]
    return FOUR_POINT | {"families": families} | more


def sunrises(*lists):
    common = {"top_sector": [1, 1, 1, 0, 0], "targets": SUNRISE_TARGETS}
    return TWO_POINT | {
        "families": [{"name": f"S{k}", "propagators": x} | common for k, x in enumerate(lists)]
    }


SUNRISE = ["k^2-m", "l^2-m", "(k+l+p)^2-n", "k*p", "l*p"]
SHIFTED = ["n-(k-l)^2", "(2*l+2*p)^2-4*m", "k^2-m", "l^2", "(k+3*p)^2-s"]
SHEARED = ["(2*k+l)^2-m", "(k+l-p)^2-m", "(3*k+2*l)^2-n", "k*p", "l*p"]
EXCHANGED = ["k^2-n", "(l-p)^2-m", "(k+l)^2-n", "k*l", "(k-p)^2"]


@cache
def _run(text, symmetries):
    request = Request(job_from_document(json.loads(text)), symmetries=symmetries)
    return request, finish(Reduction(request, "flint"))


def run(document, symmetries=True):
    return _run(json.dumps(document), symmetries)


def values(result):
    return result.evaluate({name: POINT[name] for name in result.symbols}, PRIME)


def difference(rules, left, terms):
    rest = dict(rules[left])
    for right, weight in terms:
        for master, value in rules[right].items():
            rest[master] = (rest.get(master, 0) - weight * value) % PRIME
    return {master: value for master, value in rest.items() if value}


@pytest.mark.parametrize("name", ["dependent-bubble", "four-point-crossings"])
def test_reference_cases(name):
    case = reference(f"processes/{name}")

    def key(entry):
        return entry["family"], tuple(entry["integral"])

    named = [
        {"family": f, "integral": i} for rule in case["rules"] for f, i in map(key, (rule, *rule["terms"]))
    ]
    _, result = run(case["job"] | {"targets": named})
    rules = result.evaluate(case["point"], PRIME)
    for rule in case["rules"]:
        terms = [(key(term), value_of(term["coefficient"], case["point"])) for term in rule["terms"]]
        assert not difference(rules, key(rule), terms)
    assert len(result.masters) == case["masters"]


@pytest.mark.parametrize(
    ("document", "symmetries", "bases", "copies", "count"),
    [
        (boxes(), True, 1, 3, 6),  # three boxes, and bubbles in s, t and u
        (boxes(), False, 1, 4, 12),
        (sunrises(SUNRISE, SHIFTED), True, 1, 1, 5),  # three in the top sector, and two products of tadpoles
        (sunrises(SUNRISE, SHEARED), True, 1, 1, 5),
        (sunrises(SUNRISE, EXCHANGED), True, 1, 2, 9),
    ],
)
def test_images_share_their_work_and_keep_their_rules(document, symmetries, bases, copies, count):
    crossings = find_crossings(Partition(job_from_document(document)).parts, symmetries)
    assert (len(crossings.bases), len(crossings.copies)) == (bases, copies)
    kinematics = {key: value for key, value in document.items() if key != "families"}
    alone = {f["name"]: values(run(kinematics | f)[1]) for f in document["families"]}
    more = [f"{name}{list(m)}" for name, rules in alone.items() for rule in rules.values() for m in rule]
    request, result = run(document | {"targets": more}, symmetries)
    rules = values(result)
    for name, own in alone.items():
        for target, rule in own.items():
            assert not difference(rules, (name, target), [((name, m), c) for m, c in rule.items()])
    assert len(result.masters) == count
    assert "all" in verification.verify(request, result)


@pytest.mark.parametrize(
    ("options", "crossed"),
    [
        ({}, True),
        ({"eps_order": 1}, True),
        ({"eps_order": -5}, False),
        ({"at": (("d", 7),)}, True),
        ({"at": (("s", 7),)}, False),
    ],
)
def test_crossings_are_interpolated_once(options, crossed):
    """The other way probes each crossing for itself."""
    request = Request(job_from_document(boxes()), **options)
    once, each = (
        finish(Reduction(request, "flint", ProcessPlanning(request, "flint", direct=direct)))
        for direct in (False, True)
    )
    assert any(step.kind == "Substitute" for step in once.steps) == crossed
    for row in range(len(each)):
        assert once.columns(row) == each.columns(row)
        for column in each.columns(row):
            assert once.coefficient(row, column).rational() == each.coefficient(row, column).rational()


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("hqet-propagator", {}),
        ("onshell-propagator", {}),
        ("phase-space", {}),
        ("phase-space", {"energy_flow": {1: "l1", 2: "l2", 3: "p1-l1-l2"}}),
    ],
)
def test_a_family_that_is_written_twice_has_its_masters_once(name, more):
    """The change of momenta has Jacobian 1, and leaves some lines with a coefficient 2 or 3."""
    case, moved = reference(name), {"l1": "(p1-2*l1-l2)", "l2": "(3*l1+l2)"}
    shared = dict(case["job"])
    first = {key: shared.pop(key) for key in ("propagators", "top_sector", "cut") if key in shared} | more
    first["targets"] = [rule["integral"] for rule in case["rules"]]
    second = json.loads(re.sub(r"l\d", lambda loop: moved[loop[0]], json.dumps(first)))
    _, result = run(shared | {"families": [first | {"name": "A"}, second | {"name": "B"}]})
    rules = result.evaluate(case["point"], PRIME)
    assert len(result.masters) == case["masters_with_symmetries"]
    assert all(rules["A", tuple(target)] == rules["B", tuple(target)] for target in first["targets"])


def test_a_shared_master_belongs_to_the_first_family_whatever_the_targets():
    document = sunrises(SHIFTED, SUNRISE)
    masters = masters_of_process(job_from_document(document), engine="flint")
    assert {master.family for master in masters} == {"S0"}
    del document["families"][0]["targets"]
    assert set(run(document)[1].masters) == set(masters)


def test_linear_lines_cuts_and_jacobians_keep_families_apart():
    kinematics = {
        "loop_momenta": ["l"],
        "external_momenta": ["v"],
        "invariants": ["m"],
        "scalar_products": {"v^2": 1},
    }

    def count(*families):
        listed = [{"name": f"F{k}", "top_sector": [1, 1]} | each for k, each in enumerate(families)]
        return len(masters_of_process(job_from_document(kinematics | {"families": listed}), engine="flint"))

    heavy = {"propagators": ["l^2", "2*l*v-m"]}
    assert count(heavy, {"propagators": ["-6*l*v-3*m", "l^2"]}) == 1
    assert count(heavy, {"propagators": ["l^2", "2*l*v+m"]}) == 2
    assert count(heavy, heavy | {"cut": [1]}) == 2
    assert count(heavy | {"i0": {2: -1}}, {"propagators": ["l^2", "m-2*l*v"]}) == 1
    assert count(heavy, {"propagators": ["l^2", "m-2*l*v"]}) == 2
    assert count(heavy, {"propagators": ["l^2", "4*l*v-m"]}) == 2  # they differ by 2^d


def test_dependent_propagators_keep_the_users_indices():
    """1/((l^2-m)(l^2-n)) is the difference of two tadpoles, and p.l has no part in them."""
    document = {"loop_momenta": ["l"], "external_momenta": ["p"], "invariants": ["s", "m", "n"]}
    document |= {
        "scalar_products": {"p^2": "s"},
        "propagators": ["l^2-m", "n-l^2"],
        "targets": [[1, 1], [1, -2]],
    }
    request, result = run(document)
    assert result.evaluate({"s": 1, "m": 5, "n": 2, "d": 7}) == {
        (1, 1): {(1, 0): Fraction(-1, 3), (0, 1): Fraction(-1, 3)},
        (1, -2): {(1, 0): 9},
    }
    assert job_from_document(job_document(request.problem)) == request.problem


def test_the_eikonal_identity():
    """1/(a b) = 1/(a (a+b)) + 1/(b (a+b)), and the last two are equal by the exchange of the loops."""
    document = {
        "loop_momenta": ["k", "l"],
        "external_momenta": ["v"],
        "invariants": ["m"],
        "scalar_products": {"v^2": 1},
    }
    document["propagators"] = ["k*v", "l*v", "(k+l)*v", "k^2-m", "l^2-m", "(k-l)^2"]
    product, nested, other = (1, 1, 0, 1, 1, 0), (1, 0, 1, 1, 1, 0), (0, 1, 1, 1, 1, 0)
    request, result = run(document | {"targets": [product, nested, other, (1, 1, 1, 1, 1, -1)]})
    rules = values(result)
    assert rules[product]
    assert not difference(rules, product, [(nested, 2)])
    assert not difference(rules, product, [(other, 2)])
    assert "all" in verification.verify(request, result)


def test_masters_hold_no_numerator_that_the_family_lacks():
    document = sunrises(SUNRISE[:3])
    document["families"][0] |= {"top_sector": [1, 1, 1], "targets": [[3, 1, 1], [1, 2, 2]]}
    request, result = run(document)
    assert [len(master.indices) for master in result.masters] == [3] * 5
    assert "all" in verification.verify(request, result)


def test_an_amplitude_in_a_basis_is_the_sum_of_its_terms():
    expression = "B12[2,1,1,1]*s/(d-4) - t*B13[1,1,1,-2] + j[B32,2,1,1,1]/3"
    process = job_from_document(boxes(amplitudes=[{"name": "M", "expression": expression}]))
    terms = [{"family": "B13", "integral": [1, 1, 1, 1], "coefficient": "s*t"}, {"integral": "B12[2,0,1,0]"}]
    request = Request(process, basis=basis_from_document({"basis": [{"name": "f", "terms": terms}]}, process))
    result = reduced(request)
    rules = {getattr(key, "name", key): rule for key, rule in values(result).items()}
    weights = [("B12", (2, 1, 1, 1), "s/(d-4)"), ("B13", (1, 1, 1, -2), "-t"), ("B32", (2, 1, 1, 1), "1/3")]
    assert rules["M"]
    assert not difference(rules, "M", [((f, i), value_of(c, POINT)) for f, i, c in weights])
    assert result.masters[0].name == "f"
    assert str(result["B12", [2, 1, 1, 1]]["B12", [1, 1, 1, 1]].factor()) == "-(d - 5)/s"
    assert "all" in verification.verify(request, result)
    assert job_from_document(job_document(process)) == process

    require_convertible(request, plain := Request(process))
    assert values(finish(Conversion(request, reduced(plain), "flint"))) == values(result)
    with pytest.raises(InputError, match="differ in families"):
        require_convertible(request, Request(replace(process, families=process.families[::-1])))


def test_series_are_those_of_the_whole_functions():
    """B13[2,1,1,1] has (5-d)/u times its box, which is (1+2 eps)/u."""
    request = Request(job_from_document(boxes()), eps_order=0)
    result = reduced(request)
    assert str(result["B13", (2, 1, 1, 1)]["B13", (1, 1, 1, 1)]) == "-1/(s + t)"
    assert "verified" in verification.self_check(request, result)


def test_relations_of_the_user_remove_masters():
    request, result = run(boxes(relations=[{"name": "r", "expression": "B12[1,0,1,0]-2*B13[1,0,1,0]"}]))
    assert len(result.masters) == 5
    assert "all" in verification.verify(request, result)


def test_differential_equations_are_integrable_and_scale():
    request = Request(replace(job_from_document(boxes()), targets=()), differential_equations=True)
    result = reduced(request)
    assert check_equations(request, result).lines[:2] == [
        "integrability holds at a random point",
        "scaling holds for 6 of 6 elements",
    ]
    assert "all 12 rules" in verification.verify(request, result)


def test_the_numeric_reducer():
    reducer = NumericReducer(job_from_document(boxes()), [("B13", [2, 1, 1, 1])], "flint")
    value = reducer.evaluate([[3, 5, -7]], PRIME)[0, 0, reducer.masters.index(("B13", (1, 1, 1, 1)))]
    assert value == value_of("(5-d)/(-s-t)", {"s": 3, "t": 5, "d": -7})
    with pytest.raises(InputError, match="family, indices"):
        NumericReducer(job_from_document(boxes()), [[2, 1, 1, 1]])


def test_a_planning_that_ends_with_other_masters_is_pinned(monkeypatch):
    monkeypatch.setattr(Nested, "_final", lambda self, scope, load: scope._replace(pinned=1))
    request, result = run(boxes())
    assert values(finish(Reduction(request, "flint"))) == values(result)


@pytest.mark.parametrize("operations", [None, 20_000])
def test_the_second_method_finds_a_wrong_coefficient(operations):
    request, result = run(boxes())
    assert ("sample" in verification.self_check(request, result, operations)) == bool(operations)
    for row in range(len(result)):
        if result.targets[row].indices == (2, 1, 1, 1):
            result = altered(result, row, result.columns(row)[-1], "2")
    with pytest.raises(verification.WrongResult, match=r"in B\d\d\[2, 1, 1, 1\] is wrong"):
        verification.self_check(request, result, operations)


def test_the_second_method_tests_the_partial_fractions(monkeypatch):
    request, result = run(boxes())
    pieces = Partition.pieces
    monkeypatch.setattr(Partition, "pieces", lambda *given: [(i, c * 2, h) for i, c, h in pieces(*given)])
    with pytest.raises(verification.WrongResult, match="partial fractions"):
        verification.verify(request, result)


def test_exports_name_each_family():
    texts = {}
    for form in ("json", "mathematica", "form", "singular", "kira", "fire"):
        write_table(run(boxes())[1].table(), form, stream := io.StringIO())
        texts[form] = stream.getvalue()
    rule = json.loads(texts["json"])["rules"][7]
    assert (rule["family"], rule["integral"]) == ("B13", [0, 1, 1, 1])
    assert [(term["family"], term["integral"]) for term in rule["terms"]] == [("B12", [0, 1, 0, 1])]
    assert "B13[0,1,1,1] ->\n  + B12[0,1,0,1]*" in texts["mathematica"]
    assert "id B13(0,1,1,1) =\n  + B12(0,1,0,1)*" in texts["form"]
    assert 'targets[8] = list("B13", intvec(0,1,1,1));' in texts["singular"]
    assert "B13[0,1,1,1]*(-1)\nB12[0,1,0,1]*" in texts["kira"]
    assert "{2,{0,1,1,1}}" in texts["fire"]
