"""`ibpbridge-kira`, called as AMFlow, FeynHelpers and alibrary call Kira.

Expected values are Kira's own files, or the one-loop formulas below.
"""

import gzip
import re
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from export_values import PRIME, value_of

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.kira import runs
from ibpbridge.pipelines.kira.call import run_call
from ibpbridge.pipelines.kira.command import parse_options

POINT = {"s": 482711, "m2": 1, "d": 62400311, "boxx": 9172633, "y": 771103, "mq2": 1}
KINEMATICS = """\
kinematics:
 incoming_momenta: [q]
 kinematic_invariants: [[s, 2], [m2, 2]]
 scalarproduct_rules: [[[q, q], s]]
 symbol_to_replace_by_one: m2
"""
FAMILIES = """\
integralfamilies:
  - {name: b1, loop_momenta: [l], top_level_sectors: [b11], propagators: [[l, m2], [l+q, m2]]}
  - {name: b2, loop_momenta: [k], top_level_sectors: [b11], propagators: [[k-q, 0], [k, m2]]}
"""
LISTS = {
    "b1.integrals": "b1[2,1]\nb1[1,1]\nb1[0,2]\nb1[0,-1]\n",
    "b2.integrals": "b2[0,2]\nb2[1,2]\nb2[1,0]\n",
}
RULES = {
    "b1": {
        "b1[2,1]": {"b1[1,1]": "(d-3)/(4*m2-s)", "b1[1,0]": "-(d-2)/(2*m2*(4*m2-s))"},
        "b1[0,2]": {"b1[1,0]": "(d-2)/(2*m2)"},
        "b1[0,-1]": {},
    },
    "b2": {
        "b2[0,2]": {"b1[1,0]": "(d-2)/(2*m2)"},
        "b2[1,2]": {"b2[1,1]": "(d-3)/(m2-s)", "b1[1,0]": "-(d-2)/(2*m2*(m2-s))"},
        "b2[1,0]": {},
    },
}
SEEDS = "reduce: [{topologies: [b1, b2], sectors: [b11], r: 3, s: 1}]"
TARGETS = "[[b1, b1.integrals], [b2, b2.integrals]]"
SELECTION = f"select_integrals: {{select_mandatory_list: {TARGETS}}}"
REDUCE = f"reduce_sectors: {{{SEEDS}, {SELECTION}, integral_ordering: 8, %s}}"
EXPORT = f"kira2math: {{target: {TARGETS}}}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "config").mkdir()
    files = {"config/kinematics.yaml": KINEMATICS, "config/integralfamilies.yaml": FAMILIES, **LISTS}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def copied(shared, tmp_path, monkeypatch):
    def copy(name):
        shutil.copytree(shared / name, tmp_path / "own", copy_function=shutil.copyfile)
        (tmp_path / "own").chmod(0o755)
        monkeypatch.chdir(tmp_path / "own")

    return copy


def kira(*arguments):
    run_call(parse_options(["--silent", *arguments]))


def call(*jobs, options=()):
    Path("jobs.yaml").write_text("jobs:\n" + "".join(f" - {job}\n" for job in jobs))
    kira("jobs.yaml", *options)


def rules_in(text, point=POINT, prime=PRIME):
    rules = {}
    for left, right in re.findall(r"(\w+\[[-\d,]+\]) -> ?\n((?:(?: \+ .*|0)\n)+)", text):
        terms = re.findall(r" \+ (\w+\[[-\d,]+\])\*(.*)", right)
        rules[left] = {master: value_of(coefficient, point, prime) for master, coefficient in terms}
    return rules


def exported(family, point=POINT):
    return rules_in(Path(f"results/{family}/kira_{family}.integrals.m").read_text(), point)


def expected(family, point=POINT, prime=PRIME, without=()):
    return {
        left: {
            master: value_of(text, point, prime) for master, text in terms.items() if master not in without
        }
        for left, terms in RULES[family].items()
    }


def masters(family, name="masters"):
    return [line.split()[0] for line in Path(f"results/{family}/{name}").read_text().splitlines()]


@pytest.mark.parametrize("name", ["amflow-masters", "amflow-reduce"])
def test_the_two_passes_of_amflow(copied, name, monkeypatch):
    copied(f"kira-callers/{name}")
    kira("-p2", "pass1-rebuilt.yaml")
    theirs = re.findall(r"j\[box,([^\]]*)\]", "".join(Path("expected/masters_mma").read_text().split()))
    assert masters("box") == [f"box[{indices}]" for indices in theirs]
    Path("results/masters_mma").write_text("kept")
    steps, execute = [], runs.execute
    monkeypatch.setattr(runs, "execute", lambda *given: steps.append(given[2].kind) or execute(*given))
    kira("-p2", "jobs.yaml")
    assert "Check" in steps
    assert not {"Count", "Join", "Match"} & set(steps)
    assert Path("results/masters_mma").read_text() == "kept"
    assert Path("results/box/masters").read_text() == Path("expected/box/masters").read_text()
    ours, theirs = Path("results/box/kira_target.m"), Path("expected/box/kira_target.m")
    assert ours.exists() == theirs.exists()
    if theirs.exists():
        assert rules_in(ours.read_text()) == rules_in(theirs.read_text()) != {}


def test_two_families_have_kiras_masters(copied):
    copied("kira-callers/two-families-hqet2L")
    Path("jobs.yaml").write_text(Path("job_1_3.yaml").read_text().partition("    run_triangular")[0])
    kira("jobs.yaml", "-i2")
    assert Path("results/III/masters").read_text() == Path("expected/III/masters").read_text()
    assert Path("results/IX/masters").read_text() == Path("expected/IX/masters.final").read_text()


def test_feynhelpers_gets_its_file_even_for_masters_alone(folder):
    Path("List").write_text("b1[1, 1]\n")
    selection = "select_integrals: {select_mandatory_list: [List]}"
    call(
        f"{{reduce_sectors: {{{SEEDS}, {selection}}}, run_initiate: true}}",
        "kira2math: {target: [[b1, List]]}",
    )
    assert Path("results/b1/kira_List.m").read_text() == "{\n}\n"
    assert masters("b2", "masters.final") == ["b1[1,0]", "b2[1,1]"]


def test_exports_in_the_same_call_and_in_a_later_one(folder):
    call(REDUCE % "run_initiate: true, run_firefly: true", EXPORT, options=["--parallel=1", "--bunch_size=8"])
    assert (exported("b1"), exported("b2")) == (expected("b1"), expected("b2"))
    assert "m2" not in Path("results/b1/kira_b1.integrals.m").read_text()
    assert Path("results/b2/masters").read_text() == "b1[1,0] # 1\nb2[1,1] # 3\n"
    ranges = "[{topologies: [b2], sectors: [3], r: 3, s: 0}, [b1, 3, 1, 0]]"
    call(EXPORT.replace("]]}", "]], reconstruct_mass: true}"), f"kira2file: {{target: {ranges}}}")
    assert exported("b2", POINT | {"m2": 17}) == expected("b2", POINT | {"m2": 17})
    assert "b2[0,1]*(-1)\nb1[1,0]*(1)\n\n" in Path("results/b2/kira_b2.kira").read_text()
    assert "b1[1,2]*(-1)\n" in Path("results/b1/kira_3_1_0.kira").read_text()


def test_values_from_the_command_line(folder):
    call(REDUCE % "", EXPORT, options=["-sd=3999/1000", "--set_value=s=-1/3", "-s", "gone=1"])
    point = {"m2": 1, "d": value_of("3999/1000", {}), "s": value_of("-1/3", {})}
    assert exported("b1", {}) == expected("b1", point)
    call(REDUCE % "", EXPORT, options=["-ss=4"])  # at threshold the bubble is no master
    assert masters("b1") == ["b1[1,0]"]


@pytest.mark.skipif(not shutil.which("form"), reason="needs FORM")
def test_form_reads_its_files(folder):
    call(
        REDUCE % "",
        "kira2form: {target: [[b2, b2.integrals]]}",
        "kira2formfill: {target: [[b2, b2.integrals]]}",
    )
    common = "id num(s?) = s; Argument den; id s = 3; EndArgument; id den(s?) = 1/s; id s = 3; id d = 7;"
    uses = {
        "inc": "CFunction b2;\nLocal x = b2(1,2)+b2(1,0);\n#include results/b2/kira_b2.integrals.inc\n",
        "h": "Table sparse b2(2);\n#include results/b2/kira_b2.integrals.h\nLocal x = b2(1,2)+b2(1,0);\n",
    }
    for use in uses.values():
        Path("x.frm").write_text(
            f"Symbols s,d; CFunctions b1,num,den; Off statistics;\n{use}{common}\nPrint;\n.end\n"
        )
        printed = subprocess.run(["form", "-q", "x.frm"], capture_output=True, text=True).stdout
        terms = re.findall(r"-?[\d/]+\*b\d\([\d,]+\)", "".join(printed.split()))
        assert sorted(terms) == ["-2*b2(1,1)", "5/4*b1(1,0)"]


@pytest.mark.parametrize(
    ("ordering", "second"), [(1, "S[1,1,1,-1,0]"), (2, "S[1,1,2,0,0]"), (8, "S[1,1,2,0,0]")]
)
def test_the_ordering_decides_between_dots_and_numerators(folder, ordering, second):
    lines = "[[k, 0], [l, 0], [k+l+q, m2], [k+q, 0], [l+q, 0]]"
    family = (
        f"integralfamilies: [{{name: S, loop_momenta: [k, l], top_level_sectors: [7], propagators: {lines}}}]"
    )
    Path("config/integralfamilies.yaml").write_text(family)
    call(
        f"reduce_sectors: {{reduce: [{{r: 4, s: 1}}], run_initiate: masters, integral_ordering: {ordering}}}"
    )
    assert masters("S") == ["S[1,1,1,0,0]", second]


def test_extra_relations_and_preferred_sums(folder):
    Path("extra").write_text("b2[1,1]*(1)\nb1[1,1]*(-s)\n")
    Path("preferred").write_text("b1[1,0]*(d-2)\n")
    call(REDUCE % "extra_relations: extra, preferred_masters: preferred", EXPORT)
    assert masters("b2") == ["BASISLC[1]", "b1[1,1]"]
    terms = {"b1[1,1]": "s*(d-3)/(1-s)", "BASISLC[1]": "-1/(2*(1-s))"}
    assert exported("b2")["b2[1,2]"] == {master: value_of(text, POINT) for master, text in terms.items()}


def test_some_masters_are_set_to_zero(folder):
    call(REDUCE % "select_masters_reduction: [[b2, [2]]]", EXPORT)
    assert (exported("b1"), exported("b2")) == (expected("b1"), expected("b2", without=["b1[1,0]"]))
    assert (masters("b2"), masters("b2", "masters.final")) == (["b1[1,0]", "b2[1,1]"], ["b2[1,1]"])
    Path("kept").write_text("b1[2,1]\n")
    call(REDUCE % "set_zero_sectors: {files: [kept]}", EXPORT)
    assert exported("b1") == expected("b1", without=["b1[1,0]"])
    assert not any(exported("b2").values())


@pytest.mark.parametrize("prime", [101, 2**31 - 1, 2**63 - 25])
def test_numerical_points(folder, prime):
    points = [(Fraction(d, 7), s) for d in (1, 21, 14, 30) for s in (-1, 0, 2)]  # some make pivots vanish
    Path("points").write_text(f"# a comment\nprime {prime}\nd s\n" + "".join(f"{d} {s}\n" for d, s in points))
    call(REDUCE % "numerical_points: {file: points, points_per_output_file: 10}")
    texts = [Path(f"results/b2/points_{prime}_{k}.m").read_text() for k in (0, 1)]
    assert all(text.startswith(f"{{{prime},\n{{{{") and text.endswith("}}}\n") for text in texts)
    found = [each for text in texts for each in text.split("{{")[1:]]
    for (d, s), text in zip(points, found, strict=True):
        point = {"d": value_of(str(d), {}, prime), "s": s % prime, "m2": 1}
        assert text.startswith(f"{point['d']}, {point['s']}}}")
        assert rules_in(text, {}, prime) == expected("b2", point, prime)


def test_a_numerical_point_on_a_pole_is_named(folder):
    Path("points").write_text("prime 2147483647\ns d\n2 5\n4 5\n")
    with pytest.raises(InputError, match=r"points, line 4: .*pole"):
        call(REDUCE % "numerical_points: points")
    assert not list(Path("results").glob("*/points*"))


def test_two_stages_with_lists(folder):
    call(REDUCE % "run_initiate: input")
    assert "b1[1,1]*(" in gzip.decompress(next(Path("input_kira/b1").iterdir()).read_bytes()).decode()
    for name in ("config", "results", "sectormappings"):
        shutil.rmtree(name)
    system = "input_system: {files: [input_kira/b1, input_kira/b2], config: false, otf: true}"
    stages = "integral_ordering: 8, run_initiate: false, run_firefly: true"
    call(f"reduce_user_defined_system: {{{system}, {SELECTION}, {stages}}}", EXPORT)
    assert (exported("b1"), exported("b2")) == (expected("b1"), expected("b2"))


def test_two_stages_with_expressions(folder):
    call(f"reduce_sectors: {{{SEEDS}, generate_input: {{level: 0}}, weight_notation: false}}")
    shutil.rmtree("config")
    Path("expressions").write_text("amplitude[1,0]*(-1)\nb2[1,2]*(1)\n\namplitude[0,1]*(-1)\nb2[2,-1]*(1)\n")
    Path("weights").write_text("amplitude[1,0]\namplitude[0,1]\n")
    system = "input_system: {config: false, files: [expressions, input_kira/b1, input_kira/b2]}"
    selection = "select_integrals: {select_mandatory_list: [[weights]]}"
    call(f"reduce_user_defined_system: {{{system}, {selection}}}", "kira2math: {target: [[weights]]}")
    (path,) = Path("results").glob("*/kira_weights.m")
    assert rules_in(path.read_text()) == {"amplitude[1,0]": expected("b2")["b2[1,2]"], "amplitude[0,1]": {}}


@pytest.mark.parametrize(
    ("jobs", "options", "cause"),
    [
        ([REDUCE % "amplitude_translate: [x]"], [], "amplitude_translate"),
        ([REDUCE % "generate_input: true"], [], "weight_notation"),
        ([REDUCE % "check_masters: true"], [], r"further masters are needed: b1\[1,0\]"),
        ([REDUCE % "select_masters_reduction: [[b1, [3]]]"], [], "there is no master 3"),
        ([REDUCE % "run_initiate: perhaps"], [], "expected true"),
        ([REDUCE % ""], ["-i", "2"], "differs"),
        (["dgl: [x]"], [], "'dgl' is not supported"),
        (["kira2mth: {}"], [], "did you mean 'kira2math'"),
        ([EXPORT], [], "no reduction to export"),
        ([], ["--set_sector=3"], "--set_sector is not supported"),
        ([], ["-p0"], "expected a number"),
        ([], ["-sd"], "name=value"),
        ([], ["--frobnicate"], "unknown option"),
    ],
)
def test_refusals(folder, jobs, options, cause):
    with pytest.raises((InputError, ReductionError), match=cause):
        call(*jobs, options=options)


def test_a_failed_call_through_a_link_exits_1_and_leaves_no_old_rules(folder):
    call(REDUCE % "", EXPORT)
    Path("b2.integrals").write_text("b2[1,2,3]\n")
    script = Path("script")
    script.write_text(f"#!{sys.executable}\nfrom ibpbridge.pipelines.kira.command import main\nmain()\n")
    script.chmod(0o755)
    Path("kira").symlink_to(script)
    done = subprocess.run(["./kira", "jobs.yaml"], capture_output=True, text=True)
    assert (done.returncode, "b2.integrals, line 1: wrong length" in done.stderr) == (1, True)
    assert not list(Path("results").glob("*/*"))
