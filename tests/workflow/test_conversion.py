import io
from dataclasses import replace
from fractions import Fraction

import pytest
from export_values import FORMATS, PRIME, exported_values
from small_runs import altered, basis_of, box, bubble, finish, reduced

from ibpbridge.errors import InputError
from ibpbridge.family.request import Request
from ibpbridge.formats.export.writers import write_table
from ibpbridge.formats.job.basis_file import read_basis
from ibpbridge.formats.job.job_file import read_job
from ibpbridge.verification import verify
from ibpbridge.workflow.conversion import Conversion, require_convertible

AMPLITUDE = {"name": "A", "terms": [{"integral": [1, 2, 1, 1], "coefficient": "s/(t+1)"}]}
BOX = box(targets=[[2, 1, 1, 1], [1, 1, 1, -2], [1, 1, 0, 0]], amplitudes=[AMPLITUDE])
CANONICAL = basis_of(BOX, ([2, 0, 1, 0], "s"), ([0, 2, 0, 1], "t"), ([1, 1, 1, 1], "eps*s*t"))
BUBBLE = bubble(targets=[[3, 1], [3, -1]])
ROOTS = Request(BUBBLE, basis=basis_of(BUBBLE, ([2, 0], "eps"), ([2, 1], "eps", "s*(s-4*msq)")))
T = (("t", Fraction(5, 7)),)


def exported(result, format="json"):
    stream = io.StringIO()
    notes = write_table(result.table(), format, stream)
    return stream.getvalue(), notes


def converted(request, finished):
    require_convertible(request, finished)
    return finish(Conversion(request, reduced(finished), "flint"))


@pytest.mark.parametrize("name", ["double-box", "crossed-box"])
def test_both_ways_agree_and_the_basis_substituted_back_gives_the_plain_table(shared, name):
    job = read_job(shared / f"bases/{name}.job.yaml")
    request = Request(job, basis=read_basis(shared / f"bases/{name}.basis.yaml", job))
    direct = reduced(request)
    assert exported(converted(request, Request(job))) == exported(direct)
    assert verify(request, direct).startswith("verified")

    elements = {element.name: element for element in request.basis}
    definitions = tuple(elements[master.name] for master in direct.masters)
    plain, back = reduced(Request(job)), reduced(Request(replace(job, targets=(), amplitudes=definitions)))
    for row in range(len(plain)):
        total = {}
        for element, coefficient in direct.entries(row).items():
            for column, value in back.entries(element).items():
                total[back.masters[column]] = total.get(back.masters[column], 0) + coefficient * value
        expected = {plain.masters[column]: value for column, value in plain.entries(row).items()}
        assert {master: value for master, value in total.items() if value} == expected


@pytest.mark.parametrize(
    ("wanted", "options"),
    [
        (Request(BOX, basis=CANONICAL), {}),
        (Request(BOX, basis=CANONICAL[2:]), {}),
        (
            Request(BOX, basis=basis_of(BOX, ([1, 1, 0, 0], "1"), ([1, 1, 1, 0], "s"), ([1, 0, 1, 0], "1"))),
            {},
        ),
        (Request(BOX, basis=CANONICAL, at=T), {}),
        (Request(BOX, basis=CANONICAL, at=T), {"at": T}),
        (Request(BOX, basis=CANONICAL, modulus=PRIME), {"modulus": PRIME}),
        (Request(box(targets=[[1, 1, 0, 0]]), basis=CANONICAL), {}),
        (ROOTS, {}),
        (ROOTS, {"symmetries": False}),
    ],
)
def test_a_conversion_gives_the_direct_result(wanted, options):
    result, direct = converted(wanted, Request(wanted.problem, **options)), reduced(wanted)
    assert (result.masters, result.targets) == (direct.masters, direct.targets)
    assert (result.values([11, 29, 83], PRIME) == direct.values([11, 29, 83], PRIME)).all()
    assert wanted.modulus or exported(result) == exported(direct)


def test_a_conversion_reads_the_stored_table_and_does_not_reduce_the_targets():
    request, finished = Request(BOX, basis=CANONICAL), reduced(Request(BOX))
    result = finish(Conversion(request, altered(finished, 0, finished.columns(0)[-1], "3"), "flint"))
    assert result.entries(0)[2] == reduced(request).entries(0)[2] * 3


@pytest.mark.parametrize(
    ("finished", "options", "cause"),
    [
        (Request(replace(BOX, propagators=BOX.propagators[::-1])), {}, "differ in propagators"),
        (Request(replace(BOX, targets=BOX.targets[1:])), {}, "differ in targets"),
        (Request(replace(BOX, cut=5)), {}, "differ in cut"),
        (Request(BOX, basis=CANONICAL), {}, "already in a basis"),
        (Request(BOX, differential_equations=True), {}, "differential equations"),
        (Request(BOX), {"symmetries": False}, "used symmetries"),
        (Request(BOX, at=T), {}, "fixed t=5/7"),
        (Request(BOX, modulus=PRIME), {}, f"modulo {PRIME}"),
    ],
)
def test_a_run_that_does_not_determine_the_result_is_refused(finished, options, cause):
    with pytest.raises(InputError, match=cause):
        require_convertible(Request(BOX, basis=CANONICAL, **options), finished)


def test_the_result_of_another_job_is_refused():
    with pytest.raises(InputError, match="another job"):
        Conversion(Request(BOX, basis=CANONICAL), reduced(Request(BUBBLE)), "flint")


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("run", [ROOTS, Request(BUBBLE, basis=ROOTS.basis[1:])], ids=["whole", "filled up"])
def test_every_export_of_a_basis_result(run, format, tmp_path):
    result, (s, msq, d) = reduced(run), (11, 29, 83)
    text, notes = exported(result, format)
    values = exported_values(text, format, "loop", {"s": s, "msq": msq, "d": d}, tmp_path, notes)
    # The entry of f2 is the stored function over sqrt(R), which is printed as sqrt(R) / R.
    radicand = s * (s - 4 * msq)
    root = (radicand**3 + 7) * pow(radicand, -1, PRIME)
    names = [m.name if hasattr(m, "name") else f"loop[{m[0]},{m[1]}]" for m in result.masters]
    assert values == {
        f"loop[{a},{b}]": {
            name: value * (root if name == "f2" else 1) % PRIME
            for name, value in zip(names, row, strict=True)
            if value
        }
        for (a, b), row in zip(result.targets, result.values([s, msq, d], PRIME).tolist(), strict=True)
    }
    assert "f2" in values["loop[3,1]"]
