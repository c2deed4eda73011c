"""One contract for both engines, checked with python-flint's polynomials and dense matrices."""

import shutil
from itertools import product

import flint
import numpy as np
import psutil
import pytest
from families import example, kite_document

from ibpbridge import intersection
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.family import Family
from ibpbridge.family.sectors import lines_of
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.intersection.interface import Intersection
from ibpbridge.intersection.singular import parse_vectors
from ibpbridge.intersection.singular.process import SingularProcess
from ibpbridge.planning.operators import NumericFamily, planning_point

PRIME = planning_point(0, 0)[0]

needs_singular = pytest.mark.skipif(not shutil.which("Singular"), reason="Singular is not installed")

PROBLEMS = {
    "box, uncut": (example("box"), 0, 0b1111, 2),
    "box, maximal cut": (example("box"), 0b1111, 0b1111, 1),
    "kite": (job_from_document(kite_document()), 0b10, 0b11111, 2),
    "double box": (example("double-box"), 0b1010010, 0b1111111, 2),
    "double box, subsector": (example("double-box"), 0b1010010, 0b1011010, 0),
}


@pytest.fixture(scope="module", params=["flint", pytest.param("singular", marks=needs_singular)])
def engine(request):
    with intersection.started(request.param) as started:
        yield getattr(started, "singular", started)  # every degree, not only those that a run gives it


@pytest.fixture(params=PROBLEMS)
def case(request):
    job, cut, sector, degree = PROBLEMS[request.param]
    point = NumericFamily(Family(job))
    return point, Intersection(point.generators, point.prime, cut, sector, degree)


def ring_of(problem):
    return flint.nmod_mpoly_ctx.get(("z", problem.generators.shape[1]), modulus=PRIME)


def components(problem, terms):
    """The a_k of a vector, on the cut."""
    ring = ring_of(problem)
    variables = [z * (1 - (problem.cut >> k & 1)) for k, z in enumerate(ring.gens())] + [ring.constant(1)]
    return [
        sum(
            ring.term(factor, tuple(powers)) * z * int(c)
            for factor, g, *powers in terms
            for z, c in zip(variables, problem.generators[g, k], strict=True)
        )
        for k in range(ring.nvars())
    ]


def residues(problem, terms):
    """Zero exactly on M2."""
    a = components(problem, terms)
    return {(k, m): int(c) for k in lines_of(problem.sector) for m, c in a[k].terms() if not m[k]}


def monomials_up_to(problem, degree):
    choices = [[0] if problem.cut >> k & 1 else range(degree + 1) for k in range(problem.generators.shape[1])]
    return [m for m in product(*choices) if sum(m) <= degree]


def rank(rows):
    columns = sorted(set().union(*rows))
    return flint.nmod_mat([[row.get(c, 0) for c in columns] for row in rows], PRIME).rank() if columns else 0


def vectors_of(found):
    return [terms.tolist() for terms in np.split(found.terms, found.ends[1:-1]) if len(terms)]


def test_every_vector_lies_in_both_modules(engine, case):
    point, problem = case
    ring, size = ring_of(problem), point.family.size
    baikov = ring.constant(0)
    for powers, coefficient in point.family.baikov_polynomial.terms():
        for value, power in zip(point.values, powers[size:], strict=True):
            coefficient *= value**power
        baikov += ring.term(int(coefficient % PRIME), powers[:size])
    baikov = baikov.subs(dict.fromkeys(lines_of(problem.cut), 0))
    for terms in vectors_of(engine.intersect(problem)):
        assert not residues(problem, terms)
        b = sum(
            ring.term(-2 * factor * int(point.family.generators[g].trace) % PRIME, tuple(m))
            for factor, g, *m in terms
        )
        assert (
            sum(a * baikov.derivative(k) for k, a in enumerate(components(problem, terms))) + b * baikov == 0
        )


def test_the_vectors_generate_the_intersection_up_to_the_bound(engine, case):
    _, problem = case
    terms = [
        [1, g, *m] for g in range(len(problem.generators)) for m in monomials_up_to(problem, problem.degree)
    ]
    dimension = len(terms) - rank([residues(problem, [term]) for term in terms])
    multiples = [
        {(g, *np.add(powers, m)): factor for factor, g, *powers in vector}
        for vector in vectors_of(engine.intersect(problem))
        for m in monomials_up_to(problem, problem.degree - sum(vector[0][2:]))
    ]
    assert rank(multiples) == dimension


@needs_singular
def test_the_engines_agree_term_by_term():
    problem = Intersection(
        NumericFamily(Family(example("double-pentagon"))).generators, PRIME, 0b11101, 255, 3
    )
    with intersection.started("singular") as first, intersection.started("flint") as second:
        vectors = vectors_of(first.singular.intersect(problem))
        assert vectors
        assert vectors == vectors_of(second.intersect(problem))


@needs_singular
@pytest.mark.parametrize(
    ("script", "limit", "complaint"),
    [
        ("no_such_name + 1;", 60, "reported an error.*no_such_name"),
        ("quit;", 60, "ended unexpectedly"),
        ("while (1) {}", 1, "no answer in 1 s"),
    ],
)
def test_a_failure_in_singular_is_a_clear_error_and_leaves_no_process(script, limit, complaint):
    before, process = psutil.Process().children(), SingularProcess()
    process.run("int i = 1;")
    assert len(psutil.Process().children()) == len(before) + 1
    with pytest.raises(ReductionError, match=complaint):
        process.run(script, limit)
    assert psutil.Process().children() == before
    assert not process.folder.exists()


def test_an_answer_that_is_no_module_is_refused():
    with pytest.raises(ReductionError, match="not a module"):
        parse_vectors("3*z1*gen(2)+5*z", 2, PRIME)


def test_without_singular(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert intersection.choose("auto") == "flint"
    with pytest.raises(InputError, match="apt-get install"):
        intersection.choose("singular")
