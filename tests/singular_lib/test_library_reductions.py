"""Whole reductions in Singular against the reference values, and the bridges from Python."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from export_values import value_of
from references import reference

from ibpbridge.algebra.rational import Printed
from ibpbridge.formats.export.singular_script import job_script
from ibpbridge.formats.export.writers import write_table
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.results.table import Table

ROOT = Path(__file__).resolve().parents[2]
REDUCE = 'ibpPrintTable(ibpReduce(wanted, "cut", cut{}));'
BUBBLE = {
    "loop_momenta": ["l"],
    "external_momenta": ["p"],
    "invariants": ["s"],
    "scalar_products": {"p*p": "s"},
    "propagators": ["l^2", "(l+p)^2"],
    "targets": [[2, 1]],
}


def example(name):
    script = (ROOT / "examples" / "singular" / f"{name}.sing").read_text()
    assert script.startswith('LIB "ibpbridge.lib";')
    return script


def table_at(output, point, prime=2**31 - 1):
    """{target: {master: residue}} from the output of ibpPrintTable."""
    table = {}
    for target, terms in re.findall(r"^I\((.*)\) =\n((?:  .*\n)+)", output, re.M):
        table[tuple(json.loads(f"[{target}]"))] = {
            tuple(json.loads(f"[{master}]")): value_of(coefficient, point, prime)
            for coefficient, master in re.findall(r"\+ (.*) \* I\((.*)\)", terms)
        }
    return table


def compare(output, case, count):
    """The reference may have other masters: those that are targets too are replaced by their rules."""
    prime = case["modulus"]
    table = table_at(output, case["point"], prime)
    rules = [rule for rule in case["rules"] if tuple(rule["integral"]) in table]
    assert len(rules) == count
    for rule in rules:
        expected = {}
        for term in rule["terms"]:
            theirs = tuple(term["integral"])
            for master, value in table.get(theirs, {theirs: 1}).items():
                expected[master] = (expected.get(master, 0) + int(term["coefficient"]) * value) % prime
        assert table[tuple(rule["integral"])] == {master: v for master, v in expected.items() if v}
    assert len({master for row in table.values() for master in row}) == case["masters_without_symmetries"]


def case_script(case, **changes):
    integrals = [entry["integral"] for rule in case["rules"] for entry in (rule, *rule["terms"])]
    return job_script(job_from_document(case["job"] | {"targets": integrals} | changes))


def test_box_example(singular):
    compare(singular(example("box")), reference("box"), 8)


def test_double_box_example(singular):
    compare(singular(example("double_box")), reference("double-box"), 3)


def test_double_pentagon_example(singular):
    counts = re.findall(r": (\d+) vectors, all checked", singular(example("double_pentagon_cut")))
    assert len(counts) == 16 and "0" not in counts


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("box", ', "sampled", intvec(2,3)'),
        ("box", ', "sampled", 1, "bound", 1'),
        ("hqet-propagator", ""),
        ("numeric-vacuum", ""),
        ("phase-space", ""),
        ("zero-gram-triangle", ""),
    ],
)
def test_jobs_as_scripts(singular, name, options):
    case = reference(name)
    compare(singular(case_script(case) + REDUCE.format(options)), case, len(case["rules"]))


def test_a_cut_keeps_the_masters_that_hold_it(singular):
    case = reference("box")
    for rule in case["rules"]:
        rule["terms"] = [term for term in rule["terms"] if term["integral"][0] > 0]
    case["masters_without_symmetries"] = 2
    compare(singular(case_script(case, cut=[1, 3]) + REDUCE.format("")), case, 8)


def test_scaleless_integrals_do_not_link_unrelated_sectors(singular):
    kite = BUBBLE | {
        "loop_momenta": ["k", "l"],
        "propagators": ["l^2", "k^2", "(k+p)^2", "(k-l)^2", "(l+p)^2"],
        "targets": [[0, 1, 0, 1, 1], [1, -1, 1, 2, 0], [1, 3, 1, 1, 0], [1, 1, 2, 2, 0]],
    }
    output = singular(job_script(job_from_document(kite)) + "printlevel = 1;" + REDUCE.format(""))
    table = table_at(output, {"d": 11, "s": 5})
    assert table[0, 1, 0, 1, 1] == {(0, 1, 0, 1, 1): 1}
    assert table[1, -1, 1, 2, 0] == {(1, 0, 1, 1, 0): value_of("3-d", {"d": 11})}
    assert "stage 3" not in output


def test_tables_without_relations_or_masters(box):
    output = box("ibpPrintTable(ibpReduce(list(intvec(1,0,0,0)))); ibpPrintTable(ibpReduce(list(top, top)));")
    assert table_at(output, {}) == {(1, 0, 0, 0): {}, (1, 1, 1, 1): {(1, 1, 1, 1): 1}}


@pytest.mark.parametrize("name", ["s12", "z", "ring", "cut", "ibpReduce", "Ibpfield", "m_t", "i", "μ"])
def test_script_maps_names_and_keeps_text_as_text(singular, name):
    job = replace(
        job_from_document(BUBBLE),
        name='x"\nERROR("ran");',
        invariants=(name,),
        loop_momenta=("std",),
        external_momenta=("family",),
    )
    script = job_script(job)
    assert script.isascii()
    written = re.search(r"ring momenta = \(0,d,(\w+)\)", script)[1]
    assert (written == name) == (name in ("s12", "m_t", "i"))
    table = table_at(singular(script + REDUCE.format("")), {"d": 11, written: 5})
    assert table == {(2, 1): {(1, 1): value_of("-(11-3)/5", {})}}


@pytest.mark.parametrize("square", ["1/2", "s^2/2", "2^70*s", "-3/(2*s)", "-s-1", "2^31", "(s+1)/(s-1)"])
def test_script_writes_numbers_as_singular_reads_them(singular, square):
    document = BUBBLE | {"scalar_products": {"p*p": square}, "propagators": ["l^2", "-(2*l+p)^2/3"]}
    output = singular(job_script(job_from_document(document)) + REDUCE.format(""))
    # The ordinary bubble at momentum p/2.
    expected = value_of(f"-(d-3)*4/({square})", {"d": 11, "s": 5})
    assert table_at(output, {"d": 11, "s": 5}) == {(2, 1): {(1, 1): expected}}


@pytest.mark.parametrize("export_first", [True, False])
def test_an_export_loads_beside_the_library(singular, export_first):
    coefficient = Printed((("-1", 1), ("d-3", 1)), (("s", 1),))
    table = Table("bubble", ("s", "d"), ((1, 1),), ((2, 1),), lambda row, names: iter([(0, coefficient)]))
    export = io.StringIO()
    write_table(table, "singular", export)
    parts = [export.getvalue(), job_script(job_from_document(BUBBLE))]
    comparison = """
        setring family;
        list exported = imap(ibpRing, rules);
        list ours = ibpReduce(wanted);
        ours[3][1,1] == exported[1][1][2] / exported[1][1][3], ours[2][1] == masters[1];
    """
    assert singular("".join(parts if export_first else parts[::-1]) + comparison).split() == ["1", "1"]


def test_the_manual_prints_what_it_says(singular):
    page = (ROOT / "docs" / "singular.md").read_text()
    output = singular("".join(re.findall(r"^```singular\n(.*?)^```", page, re.S | re.M)))
    shown = "".join(re.findall(r"^```text\n(.*?)^```", page, re.S | re.M))
    assert shown and output.split() == shown.split()
