"""Each step of the method, against formulas, Python's family, and Singular's own commands."""

import random

import pytest

from ibpbridge.family.family import Family
from ibpbridge.family.sectors import corner
from ibpbridge.formats.export.singular_script import job_script
from ibpbridge.formats.job.job_file import job_from_document


def test_baikov_polynomial_of_the_bubble_is_kallens_function(library):
    script = """
        ring momenta = (0,d,s,m,M), (l,p), dp;
        def family = ibpFamily(1, p^2-s, ideal(l^2-m^2, M^2-(l+p)^2));
        setring family;
        poly a = z(1)+m^2; poly b = M^2-z(2);
        -4*ibpBaikov(0) == a^2+b^2+s^2-2*a*b-2*a*s-2*b*s;
        ibpBaikov(2) == subst(det(ibpGram(0)), z(2), 0);
    """
    assert library(script).split() == ["1", "1"]


@pytest.mark.parametrize(("square", "last"), [("s", "(k-l)^2"), ("m^2", "(k-l)^2-m^2"), ("0", "2*k*l-m")])
def test_scaleless_sectors_agree_with_python(singular, square, last):
    job = job_from_document(
        {
            "loop_momenta": ["k", "l"],
            "external_momenta": ["p"],
            "invariants": ["s", "m"],
            "scalar_products": {"p*p": square},
            "propagators": ["k^2", "(k+p)^2-m^2", "l^2", "-2*l*p-s", last],
        }
    )
    calls = "".join(f"ibpIsScaleless(intvec{corner(sector, 5)});" for sector in range(32))
    expected = [str(int(Family(job).is_scaleless(sector))) for sector in range(32)]
    assert singular(job_script(job) + calls).split() == expected


@pytest.mark.parametrize("cut", ["0", "intvec(1,3)"])
def test_unbounded_intersection_is_singulars(box, cut):
    script = f"""
        intvec sector = 1,1,1,0;
        module ours = ibpIntersect(sector, {cut}, 0);
        module theirs = intersect(ibpM1({cut}), ibpM2(sector, {cut}));
        size(reduce(ours, std(theirs))), size(reduce(theirs, std(ours))), size(ours) > 0;
    """
    assert box(script).split() == ["0", "0", "1"]


def test_the_checker_tests_each_condition(box):
    script = """
        module found = ibpIntersect(top, 0, 3);
        ibpCheckVectors(found, top, 0);
        ibpCheckVectors(ibpM1(0), intvec(0,0,0,0), 0);
        ibpCheckVectors(ibpM1(0), top, 0);
        ibpCheckVectors(ibpM2(top, 0), top, 0);
        found[size(found)] = found[size(found)] + gen(5)/s;
        ibpCheckVectors(found, top, 0);
        ibpCheckVectors(ibpIntersect(top, 1, 3), top, 1);
        ibpCheckVectors(ibpIntersect(top, 1, 3), top, 0);
    """
    assert box(script).split() == ["1", "1", "0", "0", "0", "1", "0"]


def test_a_squared_mass_reaches_as_far_as_an_invariant(library):
    script = """
        ring momenta = (0,d,s,m), (l,p), dp;
        def family = ibpFamily(1, p^2-s, ideal(l^2-{0}, (l+p)^2-{0}));
        setring family;
        module found = ibpIntersect(intvec(1,1), 0, 3);
        size(found), ibpCheckVectors(found, intvec(1,1), 0);
    """
    assert library(script.format("m^2")) == library(script.format("m")) != "0 1\n"


def test_relations_of_the_tadpole(library):
    """(d-2n) I(n) = 2n msq I(n+1), and I(0) is scaleless."""
    script = """
        ring momenta = (0,d,msq), l, dp;
        def family = ibpFamily(1, 0, l^2-msq);
        setring family;
        list found = ibpRelations(list(list(ibpM1(0), list(intvec(0), intvec(1), intvec(2)))), 0);
        string(found[2]), size(found[1]), found[1][1] == [d-2, -2*msq], found[1][2] == [0, d-4, -4*msq];
    """
    assert library(script).split() == ["1,2,3", "2", "1", "1"]


def test_trimming_keeps_only_what_the_target_uses(library):
    script = """
        ring r = (0,d), x, dp;
        module rows = 0, [d,1], [2*d,2], [1,0,0,d], [0,1/d,1], [d,1+1/d,1], [0,0,0,1,0,1];
        ibpIndependent(rows); string(ibpTrim(rows, 3)[1]), string(ibpTrim(rows, 3)[2]);
        string(ibpTrim(rows, intvec(5,9))[1]), string(ibpTrim(rows, intvec(5,9))[2]);
    """
    assert library(script).split() == ["2,4,5,7", "2,5", "1", "0", "5,9"]


@pytest.mark.parametrize("seed", range(4))
def test_row_reduction_keeps_the_span_and_replays(library, seed):
    generator = random.Random(seed)
    entries = ["0", "0", "1", "-2", "d", "s", "d-s", "d*s+3", "1/(d+1)"]
    rows = ",".join("[" + ",".join(generator.choices(entries, k=6)) + "]" for _ in range(4))
    script = f"""
        ring r = (0,d,s), x, dp;
        module rows = {rows};
        rows[5] = d*rows[1] - rows[3];
        list done = ibpRowReduce(rows, 0);
        module reduced = done[1]; intmat pivots = done[2];
        size(reduce(rows, std(reduced))), size(reduce(reduced, std(rows))), nrows(pivots) - size(std(rows));
        module columns = transpose(reduced);
        for (int i = 1; i <= nrows(pivots); i++) {{ columns[pivots[i,2]] - gen(pivots[i,1]); }}
        size(module(matrix(ibpRowReduce(rows, 0, pivots)[1]) - matrix(reduced)));
    """
    assert set(library(script).split()) == {"0"}


def test_a_trace_is_followed_and_refused_where_it_does_not_fit(library):
    script = """
        ring r = (0,d), x, dp;
        intmat second[1][2] = 1,2;
        ibpRowReduce(module([1,d]), 0, second)[1][1] == [1/d,1];
        size(ibpRowReduce(module([1,0]), 0, second));
        size(ibpRowReduce(module([1,d],[1,1]), 0, second));
        size(ibpSolve(module([1,d,1]), 3, 1));
    """
    assert library(script).split() == ["1", "0", "0", "0"]


def random_polynomial(generator):
    powers = ("*".join(f"{name}^{generator.randrange(3)}" for name in "dst") for _ in range(4))
    return (
        "(" + "+".join(f"({generator.randint(1, 99) * generator.choice((1, -1))})*{p}" for p in powers) + ")"
    )


# The box counts its runs at s = 7, to show that the planted node was really tried.
INTERPOLATION = """
    ring r = (0,d,s,t), x, dp;
    int planted;
    proc counting(list point, list data)
    {{
      planted = planted + (point[2] == 7);
      return(ibpSpecialize(data, point));
    }}
    list functions = {functions};
    list found = ibpInterpolate(counting, functions, intvec({sampled}), intvec(3,7,5));
    size(found) == size(functions), planted > 0;
    for (int i = 1; i <= size(functions); i++) {{ found[i] == functions[i]; }}
"""


@pytest.mark.parametrize("sampled", ["2", "2,3", "2,1"])
@pytest.mark.parametrize("seed", range(3))
def test_interpolation_recovers_random_functions(library, seed, sampled):
    generator = random.Random(seed)
    functions = [f"{random_polynomial(generator)}/{random_polynomial(generator)}" for _ in range(3)]
    script = INTERPOLATION.format(functions=", ".join([*functions, "0", "2/3", "1/s"]), sampled=sampled)
    assert library(script).split() == ["1"] * 8


@pytest.mark.parametrize("sampled", ["2", "2,3", "2,1"])
@pytest.mark.parametrize("trap", ["(d+t+s)/(d+t+2*s-7)", "1/(s-7)", "(s-7)/(d+t)", "1/((s-7)*d*t+1)"])
def test_interpolation_replaces_a_planted_bad_node(library, trap, sampled):
    generator = random.Random(trap)
    function = f"{trap}*{random_polynomial(generator)}/{random_polynomial(generator)}"
    assert library(INTERPOLATION.format(functions=function, sampled=sampled)).split() == ["1"] * 3


def test_interpolation_refuses_a_box_that_is_no_rational_function(library):
    script = """
        ring r = (0,d,s), x, dp;
        proc noisy(list point, list data) { return(list(point[1] + point[2] + random(1, 1000000))); }
        ibpInterpolate(noisy, list(), 2);
    """
    library(script, error="found no rational functions")


def test_specialize_takes_fractions(library):
    script = """
        ring r = (0,d,s,t), x, dp;
        ibpSpecialize(list((d+s*t)/(3*s-t^2)), list(d, 1/2, 2/3))[1] == (18*d+6)/19;
    """
    assert library(script).split() == ["1"]
