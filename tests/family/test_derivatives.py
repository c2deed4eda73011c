"""Derivatives, reduced by the second method and compared with closed forms."""

import pytest
from references import reference

from ibpbridge.algebra.rational import Rational, residue
from ibpbridge.family.derivatives import derivative
from ibpbridge.family.dimensions import scalings
from ibpbridge.family.family import Family
from ibpbridge.family.job import Combination
from ibpbridge.family.sectors import corner, dots_of, rank_of
from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.verification.laporta import Unreduced, widening_systems

PRIME = 2**31 - 1
POINT = [48271, 182605794, 1291394886, 1914720637, 2078669041, 407355683]


def reduced(family, rows, masters):
    point = POINT[: len(family.job.symbols)]
    systems = widening_systems(family, [row.terms for row in rows], [m.terms for m in masters], True)
    return next(found for s in systems if not isinstance(found := s.solve(point, PRIME), Unreduced))


def bubble(invariants, square, propagators):
    document = {"name": "b", "loop_momenta": ["l"], "external_momenta": ["p"], "top_sector": [1, 1]}
    kinematics = {"invariants": invariants, "scalar_products": {"p*p": square}, "propagators": propagators}
    return Family(job_from_document(document | kinematics))


def element(family, integral, coefficient="1", radicand=None):
    symbols = family.job.symbols
    terms = ((integral, parse_coefficient(coefficient, symbols)),)
    return Combination("f", terms, radicand and parse_coefficient(radicand, symbols))


def values(family, *texts):
    return [
        parse_coefficient(x, family.job.symbols).at(POINT[: len(family.job.symbols)], PRIME) for x in texts
    ]


def test_a_prefactor_and_a_coefficient_are_differentiated_too():
    family = bubble(["s"], "s", ["l^2", "(l+p)^2"])
    f = element(family, (2, 1), "1/(s+1)", "s^3-2")  # the integral goes as s^(d/2 - 3)
    slope = derivative(family, f, 0)
    assert slope.radicand == f.radicand
    assert reduced(family, [slope], [f]) == [values(family, "(d/2-3)/s-1/(s+1)+3*s^2/(2*(s^3-2))")]


def test_the_equal_mass_bubble():
    family = bubble(["s", "m"], "s", ["l^2-m^2", "(l+p)^2-m^2"])
    masters = [element(family, (1, 0)), element(family, (1, 1))]
    assert reduced(
        family, [derivative(family, masters[0], 1), derivative(family, masters[1], 0)], masters
    ) == [
        values(family, "(d-2)/m", "0"),
        values(family, "-(d-2)/(s*(s-4*m^2))", "((d-3)/(s-4*m^2)-1/s)/2"),
    ]


def test_an_invariant_that_multiplies_a_scalar_product():
    family = bubble(["a", "w"], "1", ["l^2", "a*l*p+w"])
    f = element(family, (1, 2))  # a^-2 (w/a)^(d-4)
    assert reduced(family, [derivative(family, f, 0)], [f]) == [values(family, "(2-d)/a")]


@pytest.mark.parametrize(
    "name", ["zero-gram-triangle", "hqet-propagator", "pentagon", "phase-space", "sunrise", "double-box"]
)
def test_eulers_operator_gives_the_dimension(name):
    job = job_from_document(reference(name)["job"])
    family, (scaling,) = Family(job), scalings(job)
    top = corner(job.top_sectors[0], family.size)
    f = element(family, top)
    terms = [
        (integral, value * Rational.of(job.ring, job.ring.gen(x)) * weight)
        for x, weight in enumerate(scaling.invariants)
        for integral, value in derivative(family, f, x).terms
    ]
    assert max(max(dots_of(integral), rank_of(integral)) for integral, _ in terms) == 1
    dimension = residue(scaling.of_integral(top) + scaling.measure * POINT[len(job.invariants)], PRIME)
    assert reduced(family, [Combination("euler", tuple(terms))], [f]) == [[dimension]]
