"""The search from a job alone. Its verdict is rechecked by the trace, which its own check does not use."""

from dataclasses import replace
from pathlib import Path
from random import Random

import pytest
from flint import nmod_mat
from references import reference
from small_runs import bubble, one_loop

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.derivatives import derivative
from ibpbridge.family.family import Family
from ibpbridge.family.sectors import dots_of, rank_of, sector_of
from ibpbridge.formats.job.basis_file import read_basis
from ibpbridge.formats.job.job_file import job_from_document, read_job
from ibpbridge.workflow.dlog import find_basis, search
from ibpbridge.workflow.reducer import NumericReducer

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
PRIME = 2**31 - 1


def in_elements(job, rows, elements, points):
    """The rows as sums of the elements at each point, by the recorded trace."""
    values = NumericReducer(job, [*elements, *rows], "flint").evaluate(points, PRIME).tolist()
    count = len(elements)
    return [nmod_mat(value[count:], PRIME) * nmod_mat(value[:count], PRIME).inv() for value in values]


def has_epsilon_form(job, elements):
    family, source = Family(job), Random(1)
    slopes = [derivative(family, element, v) for v in range(len(job.invariants)) for element in elements]
    kinematics = [source.randrange(PRIME) for _ in job.invariants]
    first, second = in_elements(job, slopes, elements, [[*kinematics, 4 - 1009], [*kinematics, 4 - 5 * 1009]])
    return first * 5 == second


@pytest.mark.parametrize(("name", "count"), [("box", 3), ("double-box", 8), ("crossed-box", 12)])
def test_the_boxes_have_canonical_bases(name, count):
    job = read_job(EXAMPLES / f"{name}.yaml")
    basis = find_basis(job, "flint")
    assert (basis.canonical, basis.failed_sectors, len(basis.elements)) == (True, (), count)
    assert has_epsilon_form(job, basis.elements)
    assert all(dots_of(i) == 0 and rank_of(i) <= 1 for element in basis.elements for i, _ in element.terms)


def test_the_double_box_basis_is_a_constant_rotation_of_the_published_one(shared):
    job = read_job(shared / "bases" / "double-box.job.yaml")
    published = read_basis(shared / "bases" / "double-box.basis.yaml", job)
    points = [[1234577, 98765431, 55511], [7654321, 1928373, 91019]]
    rotations = in_elements(job, published, find_basis(job, "flint").elements, points)
    # The published elements lack the common factor eps^4.
    first, second = (matrix * (4 - point[-1]) ** 4 for point, matrix in zip(points, rotations, strict=True))
    assert first == second
    assert first.rank() == 8


def test_the_pentagon_carries_the_root_of_its_gram_determinant():
    job = job_from_document(reference("pentagon")["job"])
    basis = find_basis(job, "flint")
    assert basis.canonical
    assert [element.radicand is None for element in basis.elements] == [True] * 10 + [False]
    assert basis.elements[-1].radicand.numerator.total_degree() == 4
    assert has_epsilon_form(job, basis.elements)


def test_the_massive_bubble_carries_its_threshold():
    job = bubble()
    basis = find_basis(job, "flint")
    s, mass, _ = job.ring.gens()
    assert basis.canonical
    assert [element.radicand for element in basis.elements] == [
        None,
        Rational.of(job.ring, s * (s - 4 * mass)),
    ]
    assert has_epsilon_form(job, basis.elements)


def test_the_elliptic_sunrise_is_named_and_keeps_ordinary_masters():
    lines = []
    basis = find_basis(read_job(EXAMPLES / "sunrise.yaml"), "flint", lines.append)
    assert (basis.canonical, basis.failed_sectors, len(basis.elements)) == (False, (0b111,), 7)
    assert [line.split(":")[0] for line in lines if "elliptic" in line] == ["Sector 1,2,3"]
    assert all([value for _, value in element.terms] == [1] for element in basis.elements[3:])


def test_a_job_without_invariants_has_no_equations_to_confirm_a_basis():
    assert not find_basis(one_loop([], {"p1^2": 7}, ["1-l^2", "1-(l+p1)^2"])).canonical


@pytest.mark.parametrize(("recovers", "failed"), [(False, (0b1111,)), (True, ())])
def test_an_element_of_the_wrong_weight_is_caught_and_replaced(monkeypatch, recovers, failed):
    job, genuine = read_job(EXAMPLES / "box.yaml"), search._sector_bases
    d = Rational.of(job.ring, job.ring.gens()[-1])

    def spoiled(family, sector, *rest):
        (element,) = next(genuine(family, sector, *rest))
        if sector == 0b1111:
            yield [replace(element, terms=tuple((i, value * (d - 3)) for i, value in element.terms))]
        if sector != 0b1111 or recovers:
            yield [element]

    monkeypatch.setattr(search, "_sector_bases", spoiled)
    basis = find_basis(job, "flint")
    assert (basis.canonical, basis.failed_sectors) == (recovers, failed)
    assert has_epsilon_form(job, basis.elements) == recovers


def test_linear_propagators_keep_their_ordinary_masters():
    job = job_from_document(reference("hqet-propagator")["job"])
    basis = find_basis(job, "flint")
    assert not basis.canonical
    assert {sector_of(element.terms[0][0]) for element in basis.elements} == set(basis.failed_sectors)


def test_a_vanishing_gram_determinant_is_reported_as_a_failed_sector():
    job = job_from_document(reference("zero-gram-triangle")["job"])
    assert find_basis(job, "flint").failed_sectors == (0b111,)
