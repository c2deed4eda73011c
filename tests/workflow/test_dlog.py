"""The search from a job alone. Its verdict is rechecked by the trace, which its own check does not use."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest
from flint import fmpz, nmod_mat
from references import reference
from small_runs import bubble, one_loop

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.derivatives import derivative
from ibpbridge.family.family import Family
from ibpbridge.family.sectors import dots_of, rank_of, sector_of
from ibpbridge.formats.job.basis_file import read_basis
from ibpbridge.formats.job.job_file import job_from_document, read_job
from ibpbridge.workflow.dlog import find_basis, search
from ibpbridge.workflow.dlog.ansatz import STAGES, DlogAnsatz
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
    job, genuine = read_job(EXAMPLES / "box.yaml"), search.search_sector
    d = Rational.of(job.ring, job.ring.gens()[-1])

    def spoiled(family, sector, masters, engine, seconds, skipped):
        *_, finds = genuine(family, sector, masters, engine, seconds, 0)
        if sector == 0b1111 and not (skipped and recovers):
            terms = tuple((i, value * (d - 3)) for i, value in finds.elements[0].terms)
            finds = replace(finds, elements=[replace(finds.elements[0], terms=terms)])
        yield finds

    monkeypatch.setattr(search, "search_sector", spoiled)
    basis = find_basis(job, "flint")
    assert (basis.canonical, basis.failed_sectors) == (recovers, failed)
    assert has_epsilon_form(job, basis.elements) == recovers


def test_linear_propagators_keep_their_ordinary_masters():
    job = job_from_document(reference("hqet-propagator")["job"])
    basis = find_basis(job, "flint")
    assert not basis.canonical
    assert {sector_of(element.terms[0][0]) for element in basis.elements} == set(basis.failed_sectors)
    assert all("not the square of a momentum" in cause for cause in basis.short.values())


def test_a_vanishing_gram_determinant_is_reported_as_a_failed_sector():
    job = job_from_document(reference("zero-gram-triangle")["job"])
    assert find_basis(job, "flint").failed_sectors == (0b111,)


def endless(*_):
    """One call into flint, in which no signal handler of Python's runs."""
    fmpz(2**1277 - 1).factor()


def test_a_sector_that_outlasts_its_budget_is_named_and_the_others_are_kept(monkeypatch):
    job, genuine = read_job(EXAMPLES / "box.yaml"), DlogAnsatz.solve
    monkeypatch.setattr(
        DlogAnsatz, "solve", lambda ansatz, sector: endless() if sector == 0b1111 else genuine(ansatz, sector)
    )
    basis = find_basis(job, "flint", budget=1, workers=2)
    assert basis.short == {0b1111: "only 0 of 1 masters found; its time is spent"}
    assert basis.out_of_time
    assert has_epsilon_form(replace(job, top_sectors=(0b0101, 0b1010)), basis.elements[:2])
    assert [integral for integral, _ in basis.elements[2].terms] == [(1, 1, 1, 1)]


def test_a_check_that_outlasts_its_budget_leaves_the_basis_unconfirmed(monkeypatch):
    monkeypatch.setattr(search, "_faulty", endless)
    monkeypatch.setattr(search, "_CHECK", 0.01)
    job = read_job(EXAMPLES / "box.yaml")
    basis = find_basis(job, "flint")
    assert (basis.canonical, basis.short, basis.out_of_time) == (False, {}, True)
    assert has_epsilon_form(job, basis.elements)


def test_a_short_sector_keeps_the_dlog_integrals_that_it_has(monkeypatch):
    job, genuine = read_job(EXAMPLES / "double-box.yaml"), DlogAnsatz.solve

    def scalar_only(ansatz, sector):
        found, analysis = genuine(ansatz, sector)
        scalar = [each for each in found if not any(rank_of(integral) for integral, _ in each.terms)]
        return (scalar if sector == 0b1111111 else found), analysis

    monkeypatch.setattr(DlogAnsatz, "solve", scalar_only)
    monkeypatch.setattr("ibpbridge.workflow.dlog.ansatz.STAGES", STAGES[:4])
    basis = find_basis(job, "flint")
    assert basis.short == {0b1111111: "only 1 of 2 masters found; no ansatz holds more"}
    s, t, d = (Rational.of(job.ring, x) for x in job.ring.gens())
    ((integral, value),) = basis.elements[6].terms
    assert integral == (1, 1, 1, 1, 1, 1, 1, 0, 0)
    assert (value / (s * s * t * (d - 4) ** 4)).constant()  # arXiv:1304.1806
    assert len(basis.elements) == 8


def test_the_command_writes_what_it_found_and_says_why_that_is_not_canonical(tmp_path):
    job, output = EXAMPLES / "sunrise.yaml", tmp_path / "basis.yaml"
    command = [Path(sys.executable).with_name("ibpbridge"), "dlog", job, "--output", output, "--budget", "30"]
    done = subprocess.run(command, capture_output=True, text=True)
    cause = "sector 1,2,3: only 0 of 4 masters found; it has an elliptic leading singularity"
    assert (done.returncode, cause in done.stderr, f"# {cause}" in output.read_text()) == (1, True, True)
    assert len(read_basis(output, read_job(job))) == 7
