"""Inputs in Kira's formats mean what they mean to Kira."""

import io
import json
import re
import shutil
from itertools import product
from pathlib import Path

import pytest
from export_values import FORMATS, exported_values
from hypothesis import given
from hypothesis import strategies as st
from small_runs import reduced

from ibpbridge.errors import InputError
from ibpbridge.formats.equations_file import equations_document, equations_from_document, read_equations
from ibpbridge.formats.export.writers import write_table
from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.formats.inputs import load_job
from ibpbridge.formats.job import target_list
from ibpbridge.pipelines.options import job_request, system_request
from ibpbridge.pipelines.storage.request_file import request_document, request_from_document
from ibpbridge.verification import verify

INPUTS = Path(__file__).with_name("inputs")
BOX = INPUTS / "kira-export-amplitude.yaml"


@pytest.fixture
def copied(tmp_path):
    """A copy of an input, with (file, old, new) replaced; with no old text, the whole file is."""

    def copy(name, *changes):
        folder = shutil.copytree(INPUTS / name, tmp_path / name)
        for file, old, new in changes:
            assert old is None or old in (folder / file).read_text()
            (folder / file).write_text(new if old is None else (folder / file).read_text().replace(old, new))
        return folder

    return copy


def exported(request, format):
    stream = io.StringIO()
    notes = write_table(reduced(request).table(), format, stream)
    return stream.getvalue(), notes


def rules(request):
    def label(item):
        return item.get("basis") or item.get("unknown") or tuple(item["integral"])

    symbols = request.problem.symbols
    return {
        label(rule): {label(term): parse_coefficient(term["coefficient"], symbols) for term in rule["terms"]}
        for rule in json.loads(exported(request, "json")[0])["rules"]
    }


def test_the_unit_symbol_puts_the_bubble_on_shell():
    job = load_job(INPUTS / "unit-symbol", targets=INPUTS / "unit-symbol" / "list")
    assert job.symbols == ("d",)
    found = rules(job_request(job))
    # The on-shell bubble is a ratio of Gamma functions (Smirnov, Analytic Tools for Feynman Integrals).
    assert found[1, 1] == {(0, 1): parse_coefficient("(d-2)/(2*(d-3))", ["d"])}
    assert found[2, 1].keys() == {(0, 1)}


@pytest.mark.parametrize(
    ("rule", "lines", "kept"),
    [
        ("m2", ("[k, 0]", "[k+p, m2]"), True),
        ("s", ("[k, m2]", "[k+p, m2]"), True),
        ("s*m2", ("[k, m2]", "[k+p, m2]"), True),
        ("1", ("[k, m2]", '["2*k*p-s", 0]'), True),
        ("1", ("[k, 0]", "[k+m2*p, m2^2]"), True),
        ("1", ("[k, 0]", "[k+p, m2]"), False),
        ("s", ("[k, m2]", "[k+p, 1]"), False),
        ("s", ("[k, m2]", "[k+p, m2^2]"), False),
        ("m2-1", ("[k, 0]", "[k+p, s]"), False),
        ("s", ('["m2*k^2-s", 0]', "[k+p, s]"), False),
        ("m2]\n    - [[p,p], 1", ("[k, 0]", "[k+p, s]"), False),
    ],
)
def test_the_unit_symbol_is_restored_only_where_it_is_a_scale(copied, rule, lines, kept):
    folder = copied(
        "unit-symbol",
        ("config/kinematics.yaml", "[[p,p], m2", f"[[p,p], {rule}"),
        ("config/kinematics.yaml", "- [m2, 2]", "- [m2, 2]\n    - [s, 2]"),
        ("config/integralfamilies.yaml", "[k, 0]\n      - [k+p, 1]", "\n      - ".join(lines)),
    )
    job = load_job(folder)
    assert job.invariants == (("m2", "s") if kept else ("s",))
    assert ("restores m2" if kept else "m2 is set to 1") in job.notes[0]


def test_the_unit_symbol_of_a_system(copied):
    notes = []
    equations = read_equations(INPUTS / "solve-unit-symbol" / "jobs.yaml", None, notes)
    assert equations.symbols == ("d",)
    assert "m2 is set to 1" in notes[0]
    assert rules(system_request(equations, None, None)) == {
        "T[3]": {"T[2]": -1},
        "T[2]": {"T[2]": 1},
        "T[1]": {},
    }
    folder = copied("solve-unit-symbol", ("jobs.yaml", "sys.kira", "{files: sys.kira, config: false}"))
    assert read_equations(folder).symbols == ("m2", "d")


def test_a_system_has_preferred_sums_too(copied):
    folder = copied(
        "solve-unit-symbol",
        ("jobs.yaml", "sys.kira", "sys.kira\n      preferred_masters: sums"),
        ("sums", None, "T[2]*(3*m2)\nT[3]*(1)\n"),
    )
    found = rules(system_request(read_equations(folder), None, None))
    assert found["T[2]"] == {"BASISLC[1]": parse_coefficient("1/2", ["d"])}


def test_the_range_of_an_export_holds_the_vanishing_integrals():
    found = rules(job_request(load_job(INPUTS / "export-range-zeros")))
    assert found.keys() == set(product((0, 1), repeat=4)) - {(0, 0, 0, 0)}
    assert {n for n, terms in found.items() if terms} == {n for n in found if n[0] * n[2] or n[1] * n[3]}


def test_an_export_lists_every_sector_but_the_empty_one(copied):
    bounds = ("jobs.yaml", "{topologies: [box], sectors: [15], r: 4, s: 0, d: 0}", "[box, b1110, 1, 1]")
    cut = ("config/integralfamilies.yaml", "    propagators", "    cut_propagators: [1]\n    propagators")
    assert set(load_job(copied("export-range-zeros", bounds, cut)).targets) == {
        n
        for n in product(range(-1, 3), repeat=4)
        if n[3] <= 0 < max(n) and n.count(2) <= 1 and n.count(-1) <= 1
    }


def test_four_numbers_bound_the_dots_of_subsectors():
    assert set(load_job(INPUTS / "four-tuple").targets) == set(product((0, 1), repeat=4)) - {(0, 0, 0, 0)}


def test_preferred_sums_are_the_basis():
    request = job_request(load_job(INPUTS / "preferred-sums"), at="m2=3,d=17/5")
    assert request_from_document(request_document(request), "stored") == request
    found, symbols = rules(request), request.problem.symbols
    s, t = (parse_coefficient(name, symbols) for name in "st")
    box, triangle = found[1, 1, 1, 1], found[1, 1, 1, 0]
    total = {m: s * t * box.get(m, 0) + s * triangle.get(m, 0) for m in box.keys() | triangle.keys()}
    assert {master: value for master, value in total.items() if value} == {"BASISLC[1]": 1}
    assert found[2, 0, 1, 0] == {(2, 0, 1, 0): 1}
    assert "+ BASISLC[1]*" in exported(request, "mathematica")[0]
    assert "+ BASISLC(1)*" in exported(request, "form")[0]
    verify(request, reduced(request))


def test_single_masters_rank_before_sums(copied):
    text = (
        "box[1,0,1,0]*s\n# the next\nbox[0,1,0,1] (t+1)\nbox[0,1,0,1]*(-1)\n\n- [box,2,0,1,0]\nbox[1,1,1,1]"
    )
    folder = copied(
        "export-range-zeros", ("jobs.yaml", "s: 2}", "s: 2}\n      preferred_masters: p"), ("p", None, text)
    )
    request = job_request(load_job(folder))
    found = rules(request)
    assert {master for terms in found.values() for master in terms} == {
        (2, 0, 1, 0),
        (1, 1, 1, 1),
        "BASISLC[2]",
    }
    assert found[0, 1, 0, 1] == {"BASISLC[2]": parse_coefficient("1/t", request.problem.symbols)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("box[1,1,1,1]*(s)\nbox[1,1,1,0]", "line 2: each term of a sum needs a coefficient"),
        ("box[1,1,1,1]\nbox[1,1,1,0]*(s)", "line 2: each term of a sum needs a coefficient"),
        ("box[1,1,1,1]*(s)\n- box[1,1,1,0]*(s)", "line 2: .*sign in the coefficient"),
        ("\nbox[1,1,1,1]*(u)", "line 2: .*unknown symbol 'u'"),
        ("box[1,1,1,1]*(s) + box[1,1,1,0]*(s)", "line 1: .*bracket"),
        ("box[1,1,1]*(s)", "line 1: wrong length"),
        ("bx[1,1,1,1]*(s)", "line 1: unknown family"),
    ],
)
def test_bad_sums(copied, text, cause):
    with pytest.raises(InputError, match=f"pref, {cause}"):
        load_job(copied("preferred-sums", ("pref", None, text)))


def test_the_kira_export_has_one_number_of_indices():
    text, _ = exported(job_request(load_job(BOX)), "kira")
    assert "A[0,0,0,0]*(-1)" in text
    assert {len(found.split(",")) for found in re.findall(r"\[(.*?)\]", text)} == {4}


def test_padding_keeps_unknowns_apart():
    system = {"unknowns": ["x", "T[1]", "T[1,0]"], "equations": ["x = T[1] + 2*T[1,0] + 3"], "targets": ["x"]}
    text, _ = exported(system_request(equations_from_document(system), None, None), "kira")
    assert len(set(re.findall(r"(?m)^\w+\[\d,0\]", text))) == 4


def test_the_singular_export_names_what_it_renames():
    unknowns = ["M\u00e9", "Me", "\u03bc[1]"]
    system = {"unknowns": unknowns, "equations": [" + ".join(unknowns)]}
    text, notes = exported(system_request(equations_from_document(system), None, None), "singular")
    assert set(re.findall(r'= "(.*)";', text)) == {"xMe", "Me", "mu[1]"}
    assert "the unknown 'M\u00e9' is written as xMe" in notes


@pytest.mark.parametrize("sector", ["b111", "b11110"])
def test_a_binary_sector_has_a_digit_for_each_propagator(copied, sector):
    with pytest.raises(InputError, match="one digit for each of 4"):
        load_job(copied("four-tuple", ("jobs.yaml", "[15]", f"[{sector}]")))


@given(
    st.lists(st.lists(st.integers(-120, 120), min_size=2, max_size=5), max_size=5),
    st.sampled_from(["box[{}]", "- [box,{}]", "-[ box , {} ]", "-box[{}]", " - box({}),", "[{}] # 3", "{}"]),
    st.sampled_from([",", ", ", " ,  "]),
)
def test_the_spellings_of_a_list(integrals, layout, comma):
    text = "\n\n".join(layout.format(comma.join(map(str, indices))) for indices in integrals)
    name = "box" if "box" in layout else ""
    expected = [(name, tuple(indices), "list", 1 + 2 * k) for k, indices in enumerate(integrals)]
    assert target_list.parse_entries(text, "list") == expected


@pytest.mark.parametrize("line", ["box[1,1]", "1 1"])
def test_the_limit_on_a_list(monkeypatch, line):
    monkeypatch.setattr(target_list, "MAX_TARGETS", 5)
    assert len(target_list.parse_entries(f"{line}\n\n" * 5, "list")) == 5
    for count in (6, 50):
        with pytest.raises(InputError, match="limit of 5"):
            target_list.parse_entries(f"{line}\n" * count, "list")


def test_the_limit_on_a_range(copied):
    with pytest.raises(InputError, match=r"jobs.yaml, line 7.*limit of 10000000"):
        load_job(copied("four-tuple", ("jobs.yaml", "15, 0, 0", "15, 100, 100")))


@pytest.mark.parametrize(("seeds", "count"), [("{sectors: [3], r: 2, s: 0}", 5), ("[box, 15, 0, 0]", 0)])
def test_a_family_with_no_selection_has_its_seeds_as_targets(copied, seeds, count):
    families = (INPUTS / "four-tuple" / "config" / "integralfamilies.yaml").read_text()
    folder = copied(
        "four-tuple",
        ("config/integralfamilies.yaml", None, families + families.partition("\n")[2].replace("box", "B")),
        ("jobs.yaml", "{sectors: [15], r: 6, s: 2}", seeds),
    )
    assert len(job_request(load_job(folder, "B")).problem.targets) == count


@pytest.mark.parametrize("kind", ["job file", "--targets", "Kira list", "system", "system list"])
def test_an_empty_list_gives_an_empty_table(copied, tmp_path, kind):
    empty = tmp_path / "empty"
    empty.write_text("")
    if kind == "job file":
        (tmp_path / "job.yaml").write_text(BOX.read_text().partition("targets:")[0] + "targets: []")
        request = job_request(load_job(tmp_path / "job.yaml"))
    elif kind == "--targets":
        request = job_request(load_job(BOX, targets=empty))
    elif kind == "Kira list":
        selection = ("jobs.yaml", "recursively:\n          - [box, 15, 0, 0]", "list: [[box, ../empty]]")
        request = job_request(load_job(copied("four-tuple", selection)))
    else:
        folder = copied("solve-unit-symbol", *[("list", None, "")] * (kind == "system list"))
        equations = read_equations(folder, empty if kind == "system" else None)
        assert equations_from_document(equations_document(equations)) == equations
        request = system_request(equations, None, None)
    verify(request, reduced(request))
    point = dict.fromkeys(request.problem.symbols, 5)
    assert json.loads(exported(request, "json")[0])["rules"] == []
    for format in FORMATS if kind == "job file" else ():
        text, notes = exported(request, format)
        assert exported_values(text, format, "box", point, tmp_path, notes) == {}


def test_a_job_with_no_list_at_all_is_still_refused(tmp_path):
    (tmp_path / "job.yaml").write_text(BOX.read_text().partition("targets:")[0])
    for path in (tmp_path / "job.yaml", INPUTS / "unit-symbol"):
        with pytest.raises(InputError, match="has no targets"):
            job_request(load_job(path))
