import json
from fractions import Fraction
from pathlib import Path

import pytest

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.formats.inputs import load_job
from ibpbridge.formats.job.basis_file import basis_document, basis_from_document, basis_text, read_basis
from ibpbridge.formats.job.job_file import job_document, job_from_document, read_job
from ibpbridge.formats.job.options import parse_cut

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
PRODUCTS = {"p1*p1": 0, "p2*p2": 0, "p1*p2": "s/2"}
TRIANGLE = {
    "name": "tri",
    "loop_momenta": ["l"],
    "external_momenta": ["p1", "p2"],
    "invariants": ["s", "m"],
    "scalar_products": PRODUCTS,
    "propagators": ["l^2-m^2", "m^2-(l+p1)^2", "(l+p1+p2)^2"],
    "top_sector": [1, 1, 1],
    "targets": [[1, 2, -1]],
}


def triangle(**changes):
    return job_from_document(TRIANGLE | changes, "tri.yaml")


def test_propagators_and_products_in_normal_form():
    job = triangle()
    s, m, _ = (Rational.of(job.ring, x) for x in job.ring.gens())
    assert job.gram == ((0, s / 2), (s / 2, 0))
    lines = [(*line.coefficients, line.constant) for line in job.propagators]
    assert lines == [(1, 0, 0, -m * m), (-1, -2, 0, m * m), (1, 2, 2, s)]
    assert (job.top_sectors, job.targets, job.notes) == ((7,), ((1, 2, -1),), ())


DEPENDENT = {
    "scalar_products": {"p1^2": 0, "p2^2": 0, "q^2": "s"},
    "propagators": ["l^2-m^2", "m^2-(l+p1)^2", "(l-q)^2"],
}


@pytest.mark.parametrize(
    "changes",
    [
        {"scalar_products": {"p1^2": 0, "p2**2": 0, "(p1+p2)^2": "s"}},
        {"scalar_products": {"p1.p1": 0, "(p1-p2)^2": "-s", "(p1+p2)^2": "s", "2*p2*p1": "s"}},
        {"scalar_products": ["p1^2 = 0", ["p2^2", "p1^2"], {"p1*p2": "0.5*s"}]},
        {"momentum_conservation": {"q": "-p1-p2"}, **DEPENDENT},
        {"momentum_conservation": ["q", "-p1-p2"], "external_momenta": ["q", "p1", "p2"], **DEPENDENT},
        {"momentum_conservation": "p1+p2+q = 0", "external_momenta": ["p1", "p2", "q"], **DEPENDENT},
        {"propagators": ["l*l-m*m", "-(l^2+2*l.p1)+m^2", "l^2+2*l*(p1+p2)+2*p1*p2"]},
        {"top_sector": None, "top_sectors": [[1, 1, 0], "b111", 5]},
        {"targets": ["tri[1,2,-1]", ["1", "+2", "\u22121"]]},
    ],
)
def test_other_spellings_of_the_same_job(changes):
    assert triangle(**changes) == triangle()


def test_missing_numerators_are_added_and_named():
    job = triangle(propagators=["l^2-m^2", "(l+p2)^2"], top_sector=[1, 1], targets=[[1, 2], [1, 1, -3]])
    assert job.targets == ((1, 2, 0), (1, 1, -3))
    assert job.propagators[2].coefficients == (0, 1, 0)
    assert job.notes == ("too few propagators: added the numerators D3 = l*p1",)
    (element,) = basis_from_document({"basis": [{"name": "f", "terms": [{"integral": [2, 1]}]}]}, job)
    assert element.terms == (((2, 1, 0), 1),)


def test_without_a_top_sector_the_targets_give_it():
    assert triangle(top_sector=None, targets=[[1, 1, -1], [0, 1, 1], [0, 1, 0]]).top_sectors == (3, 6)
    assert triangle(top_sector=None, targets=None).top_sectors == (7,)


def test_amplitudes_collect_equal_integrals():
    pairs = [([1, 1, 1], "eps"), ([1, 1, 0], "s"), ([1, 1, 1], "d/2"), ([1, 1, 0], "-s")]
    amplitude = {"name": "A", "terms": [{"integral": i, "coefficient": c} for i, c in pairs]}
    job = triangle(amplitudes=[amplitude], targets=[], cut=[1, 3], preferred_masters=[[2, 1, 1]])
    assert (job.amplitudes[0].terms, job.cut, job.preferred_masters) == ((((1, 1, 1), 2),), 5, ((2, 1, 1),))
    assert triangle(targets=[amplitude]).amplitudes == job.amplitudes
    assert job_from_document(job_document(job)) == job


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"propagators": [f"l^2-{k}" for k in range(31)]}, "more propagators than the limit"),
        ({"propagators": ["l^2-M^2"]}, "unknown symbol 'M'.*did you mean 'm'"),
        ({"propagators": ["l^2-d"]}, "dimension"),
        ({"propagators": ["l+p1"]}, "square missing"),
        ({"propagators": ["l-m"]}, "square missing"),
        ({"propagators": ["l^4"]}, "not linear"),
        ({"propagators": ["1/l^2"]}, "not linear"),
        ({"propagators": ["p1^2-m"]}, "does not depend on a loop momentum"),
        ({"propagators": []}, "at least one propagator"),
        ({"scalar_products": {"p1^2": 0, "p2^2": 0}}, r"missing scalar product.* p1\*p2$"),
        ({"scalar_products": PRODUCTS | {"(p1+p2)^2": "m"}}, r"\(p1\+p2\)\^2: .*contradicts"),
        ({"scalar_products": PRODUCTS | {"p2*p1": "s"}}, "contradicts"),
        ({"scalar_products": PRODUCTS | {"l*p1": 0}}, "loop momentum"),
        ({"scalar_products": PRODUCTS | {"s": 1}}, "not a scalar product"),
        ({"momentum_conservation": {"q": "l+p1"}}, "loop momentum"),
        ({"targets": [[1, 1]]}, "wrong length.*2 indices.*3 propagators"),
        ({"targets": [[1, 1, 1, 0]]}, "wrong length"),
        ({"targets": [1, 1, 1]}, r"expected an integral such as \["),
        ({"targets": [[1, 1.5, 1]]}, "expected an integer"),
        ({"targets": [[1, 1, -101]]}, "limit of 100"),
        ({"targets": ["box[1,1,1]"]}, "not of the family 'tri'"),
        ({"top_sector": [1, 0, 1]}, "outside the top sector"),
        ({"top_sector": [1, 1, 0], "preferred_masters": [[1, 1, 1]]}, "outside the top sector"),
        ({"top_sector": [1, 2, 3]}, "list of 0 and 1"),
        ({"top_sectors": [7]}, "either"),
        ({"cut": [0]}, "numbered from 1 to 3"),
        ({"cut": [1, 1]}, "cut twice"),
        ({"cut": [3], "top_sector": [1, 1, 0]}, "outside the top sector"),
        ({"propagator": []}, "unknown key 'propagator'; did you mean 'propagators'"),
        ({"invariants": ["s", "m", "d"]}, "'d' is the dimension"),
        ({"invariants": ["s", "m", "l"]}, "used twice"),
        ({"invariants": ["s", "m^2"]}, "not a name"),
        ({"invariants": ["s", True]}, "Boolean"),
        ({"loop_momenta": list("abcefg")}, "33 propagators, more than the limit of 30"),
        ({"amplitudes": [{"name": "A", "prefactor": "sqrt(s)", "terms": []}]}, "no square root"),
        ({"amplitudes": [{"name": "A", "terms": []}] * 2}, "used twice"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(InputError, match=f"^tri.yaml.*{cause}"):
        triangle(**changes)


def test_yaml_keeps_names_and_decimals(tmp_path):
    (tmp_path / "job.yaml").write_text(
        "name: no\nloop_momenta: [on]\ninvariants: [y, n, off, null, true]\n"
        "propagators: [on^2-y*n*off*null*true*0.1]\n"
    )
    job = read_job(tmp_path / "job.yaml")
    assert (job.name, job.loop_momenta, job.invariants) == ("no", ("on",), ("y", "n", "off", "null", "true"))
    assert job.propagators[0].constant * 10 == parse_coefficient("-y*n*off*null*true", job.symbols)
    assert triangle(scalar_products=PRODUCTS | {"p1*p1": 0.1}).gram[0][0] == Fraction(1, 10)


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"name: a\ncut: []\nname: b\n", "line 3: duplicate key 'name', first given in line 1"),
        (
            b"loop_momenta: [l]\npropagators:\n  - l^2\n  - l^2-x\n",
            "line 4, propagators: .*unknown symbol 'x'",
        ),
        (b"loop_momenta: [l\npropagators: [l^2]\n", "line 2: not valid YAML"),
        (b"loop_momenta: [l]\npropagators: [l^2]\nscalar_products: {p*p:0}", "space after the colon"),
        (b"name: !!python/object/apply:os.getcwd []", "tag"),
        (b"name: a\n---\nname: b\n", "second YAML document"),
        (b"a:\n    b:\n\tc: 1\n", "width of a tab"),
        (b"# caf\xe9\nname: caf\xe9\n", "line 2: .*save the file as UTF-8"),
        (b"# nothing\n", "empty"),
        (b"- 1\n", "expected 'key: value'"),
        (b"\x7fELF\x02\x01\x01\x00 and more", "not a text file"),
        ("name: a".encode("utf-16")[:-1], "cut short"),
        pytest.param(b"[" * 200, "limit of 50 levels", id="deep"),
        pytest.param(ALIASES.encode(), "aliases expand", id="aliases"),
    ],
)
def test_bad_files(content, cause, tmp_path):
    (tmp_path / "job.yaml").write_bytes(content)
    with pytest.raises(InputError, match=f"job.yaml.*{cause}"):
        read_job(tmp_path / "job.yaml")


def test_a_file_beyond_the_limit(tmp_path):
    with open(tmp_path / "job.yaml", "wb") as stream:
        stream.truncate(513 << 20)
    with pytest.raises(InputError, match="limit of 512 MB"):
        read_job(tmp_path / "job.yaml")


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        load_job(tmp_path / "absent")


def test_the_document_of_each_example_is_a_job_file_for_the_same_job(tmp_path):
    jobs = [read_job(path) for path in EXAMPLES.glob("*.yaml") if "loop_momenta" in path.read_text()]
    assert len(jobs) >= 8
    for job in [*jobs, triangle(propagators=["l^2/(s-m)", "(m+1)*l*p1/3-1/s", "-s*l*p2"])]:
        (tmp_path / "job.json").write_text(json.dumps(job_document(job), sort_keys=True))
        assert read_job(tmp_path / "job.json") == job


def test_the_double_pentagon_has_the_targets_of_the_paper():
    ranks = [(a, b, c) for a in range(5) for b in range(5) for c in range(5) if a + b + c in (3, 4)]
    expected = {(*[1] * 8, -a, -b, -c) for a, b, c in [*ranks, (0, 0, 2)]}
    assert set(read_job(EXAMPLES / "double-pentagon.yaml").targets) == expected


def test_the_cut_option():
    assert parse_cut("1, 3", triangle()) == 0b101
    with pytest.raises(InputError, match="--cut: cannot cut propagator 4"):
        parse_cut("4", triangle())


def element(prefactor):
    terms = [{"integral": [2, 1, 1], "coefficient": "eps"}]
    return basis_from_document({"basis": [{"name": "f", "prefactor": prefactor, "terms": terms}]}, triangle())


@pytest.mark.parametrize(
    ("prefactor", "factor", "radicand"),
    [
        ("sqrt(s*(s-4*m))", "1", "s^2-4*m*s"),
        ("2*sqrt(s)*Sqrt[s-4*m]", "2", "s^2-4*m*s"),
        ("m/sqrt(-s)", "-m/s", "-s"),
        ("s^(3/2)", "s", "s"),
        ("sqrt(s/m)", "1", "s/m"),
        ("sqrt(s)*sqrt(s)/3", "s/3", None),
    ],
)
def test_prefactors(prefactor, factor, radicand, tmp_path):
    job, basis = triangle(), element(prefactor)
    assert basis[0].terms == (((2, 1, 1), parse_coefficient(f"{factor}*(4-d)/2", job.symbols)),)
    assert basis[0].radicand == (radicand and parse_coefficient(radicand, job.symbols))
    (tmp_path / "basis.yaml").write_text(basis_text(basis, job))
    assert (
        read_basis(tmp_path / "basis.yaml", job)
        == basis
        == basis_from_document(basis_document(basis, job), job)
    )


@pytest.mark.parametrize(
    ("prefactor", "cause"),
    [
        ("1+sqrt(s)", "not a sum"),
        ("sqrt(sqrt(s))", "nested"),
        ("sqrt(eps)", "dimension"),
        ("sqrt(0)", "zero"),
    ],
)
def test_bad_prefactors(prefactor, cause):
    with pytest.raises(InputError, match=cause):
        element(prefactor)


@pytest.mark.parametrize("name", ["double-box", "crossed-box"])
def test_published_bases(shared, name, tmp_path):
    job, path = read_job(shared / "bases" / f"{name}.job.yaml"), shared / "bases" / f"{name}.basis.yaml"
    basis = read_basis(path, job)
    assert len(basis) == path.read_text().count("name:")
    (tmp_path / "basis.yaml").write_text(basis_text(basis, job))
    assert read_basis(tmp_path / "basis.yaml", job) == basis
