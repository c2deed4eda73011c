from dataclasses import replace
from itertools import product

import pytest

from ibpbridge.errors import InputError
from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.formats.inputs import family_names, load_job, requested_exports
from ibpbridge.formats.job.job_file import job_document, job_from_document

KINEMATICS = """\
kinematics:
  incoming_momenta: [p1, p2]
  outgoing_momenta: [q]
  momentum_conservation: [q, p1+p2]
  kinematic_invariants: [[s, 2], [m, 1]]
  scalarproduct_rules: [[[p1, p1], 0], [[p2, p2], 0], [[q, q], s]]
  symbol_to_replace_by_one: m
"""
FAMILIES = """\
integralfamilies:
  - name: tri
    loop_momenta: [l]
    top_level_sectors: [b111]
    propagators: [[l, m^2], ["(l+p1)^2", m^2], [l+q, m^2]]
  - name: eikonal
    loop_momenta: [l]
    cut_propagators: [1]
    propagators: [[l, 0], {bilinear: [[2*l, -p1], m]}, [l+q, 0]]
  - name: broken
    symbolic_ibp: [1]
    loop_momenta: [l]
    propagators: [[l, 0]]
"""
TRIANGLE = {
    "name": "tri",
    "loop_momenta": ["l"],
    "external_momenta": ["p1", "p2"],
    "invariants": ["s", "m"],
    "scalar_products": {"p1^2": 0, "p2^2": 0, "p1*p2": "s/2"},
    "propagators": ["l^2-m^2", "(l+p1)^2-m^2", "(l+p1+p2)^2-m^2"],
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "kinematics.yaml").write_text(KINEMATICS)
    (tmp_path / "config" / "integralfamilies.yaml").write_text(FAMILIES)
    (tmp_path / "list").write_text("tri[1,1,2]\ntri[1,-1,1]\n")
    return tmp_path


def with_jobs(folder, reduction, *others):
    items = [f"reduce_sectors: {{{reduction}}}", *others]
    (folder / "jobs.yaml").write_text("jobs:\n" + "".join(f"  - {item}\n" for item in items))
    return folder / "jobs.yaml"


def test_each_family_equals_its_job_file(folder):
    assert family_names(folder) == ("tri", "eikonal", "broken")
    for path in (folder, folder / "config", folder / "config" / "kinematics.yaml"):
        assert load_job(path, "tri") == job_from_document(TRIANGLE)
    eikonal = {"name": "eikonal", "propagators": ["l^2", "-2*l*p1-m", "(l+p1+p2)^2"], "cut": [1]}
    assert load_job(folder, "eikonal") == job_from_document(TRIANGLE | eikonal)


@pytest.mark.parametrize(
    ("family", "cause"),
    [
        (None, "symbolic_ibp.*symbolic"),
        ("Tri", "did you mean 'tri'"),
        ("broken", "symbolic_ibp.*symbolic"),
    ],
)
def test_the_choice_of_family(folder, family, cause):
    with pytest.raises(InputError, match=cause):
        load_job(folder, family)


def test_a_jobs_file_gives_family_targets_masters_and_exports(folder):
    (folder / "basis").write_text("tri[2,0,0]  # 1\n\neikonal[1,1,1]\n")
    jobs = with_jobs(
        folder,
        "reduce: [{r: 5, s: 2}], select_integrals: {select_mandatory_list: [[tri, list]]}, "
        "preferred_masters: basis, run_firefly: true, integral_ordering: 2",
        "kira2form: {target: [[tri, list]], reconstruct_mass: true}",
        "kira2math: {target: [[list]]}",
    )
    before = sorted(folder.rglob("*"))
    job = load_job(jobs)
    assert (job.name, job.targets, job.preferred_masters) == ("tri", ((1, 1, 2), (1, -1, 1)), ((2, 0, 0),))
    assert "ignored in the jobs file: run_firefly, integral_ordering, reconstruct_mass" in job.notes
    assert load_job(folder) == job
    assert requested_exports(jobs) == requested_exports(folder) == ("form", "mathematica")
    assert sorted(folder.rglob("*")) == before


def selected(bounds):
    return f"select_integrals: {{select_mandatory_recursively: [{bounds}]}}"


@pytest.mark.parametrize(
    ("reduction", "lines", "r", "s", "d"),
    [
        (selected("{topologies: [tri], sectors: [7], r: 4, s: 2, d: 1}"), 3, 4, 2, 1),
        (selected("{sectors: [b110], r: 4, s: 1}"), 2, 4, 1, 9),
        (selected("[tri, 7, 1, 2]"), 3, 4, 2, 1),
        ("reduce: [{sectors: [3], r: 3, s: 1}], " + selected("{r: 2, s: 1}"), 2, 2, 1, 9),
        ("reduce: [{r: 3, s: 1}]", 3, 3, 1, 9),
        (
            "sector_selection: {select_recursively: [[tri, 7]]}, "
            "identities: {ibp: [{r: [t, t+1], s: [0, 1]}]}",
            *(3, 4, 1, 1),
        ),
    ],
)
def test_ranges(folder, reduction, lines, r, s, d):
    expected = set()
    for indices in product(range(-3, 6), repeat=3):
        positive = [n for n in indices if n > 0]
        inside = positive and all(n <= 0 for n in indices[lines:])
        if inside and sum(positive) <= min(r, len(positive) + d) and sum(positive) - sum(indices) <= s:
            expected.add(indices)
    job = load_job(with_jobs(folder, reduction), "tri")
    assert set(job.targets) == expected
    assert job.top_sectors == (2**lines - 1,)


@pytest.mark.parametrize(
    ("reduction", "cause"),
    [
        ("select_integrals: {select_mandatory_list: [[tri, absent]]}", "no such file: .*absent"),
        ("preferred_masters: absent", "no such file: .*absent"),
        ("numerical_points: list", "numerical_points: this option would change the result"),
        ("select_masters_reduction: [list]", "would change the result"),
        ("prefered_masters: list", "did you mean 'preferred_masters'"),
        ("reduce: [{topologies: [box], r: 3, s: 0}]", "unknown family 'box'"),
        ("reduce: [{r: 2, s: 0}]", "r = 2 is less than the 3 lines"),
        ("reduce: [{sectors: [8], r: 3, s: 0}]", "does not fit"),
        ("input_system: list", "ibpbridge solve"),
    ],
)
def test_refusals(folder, reduction, cause):
    with pytest.raises(InputError, match=f"jobs.yaml, line 2.*{cause}"):
        load_job(with_jobs(folder, reduction), "tri")


def test_only_sectors_that_vanish_may_be_declared_zero(folder):
    path, plain = folder / "config" / "integralfamilies.yaml", load_job(folder, "eikonal")
    path.write_text(FAMILIES.replace("cut_prop", "zero_sectors: [1, 6]\n    cut_prop"))
    assert load_job(folder, "eikonal") == plain
    path.write_text(FAMILIES.replace("cut_prop", "zero_sectors: [5]\n    cut_prop"))
    with pytest.raises(InputError, match="sector 5 has a scale"):
        load_job(folder, "eikonal")


@pytest.mark.parametrize(
    "text",
    [
        "{tri[1, 1 ,2], tri[1,\n  -1, 1]}",
        "(* two *)\n{tri[1,1,2],\ntri [1,-1,1]};\n",
        "- tri(1,1,2)  # 7\n- tri(1,-1,1)\ntri[1,1,2]",
        "[[1, 1, 2], [1, -1, 1]]",
        "{{1, 1, 2}, {1, -1, 1}}",
        "1 1 2\n1, -1, 1 \n",
        "tri[1,1,2]\neikonal[1,1,1]\ntr\\\ni[1,-1,1]",
    ],
)
def test_target_lists(folder, text):
    (folder / "list").write_text(text)
    assert load_job(folder, "tri", folder / "list").targets == ((1, 1, 2), (1, -1, 1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tri[1,1,1]\ntri[1,1]", "line 2: wrong length"),
        ("tri[1,1,1]\n\ntri[1,1,1]*(d-4)", "line 3: .*no sums"),
        ("tri[1,1,1] - tri[1,1,0]", "no sums"),
        ("{tri[1,1,1], tri[1,1,0]", "cut short"),
        ("tri[1,1,1] (* tri[1,1,0]", "cannot read"),
        ("tri[1,a,1]", "expected an integer"),
        ("tri[1,,1]", "expected an integer"),
        ("tir[1,1,1]", "unknown family 'tir'"),
    ],
)
def test_bad_target_lists(folder, text, cause):
    (folder / "list").write_text(text)
    with pytest.raises(InputError, match=f"list.*{cause}"):
        load_job(folder, targets=folder / "list")


def test_a_list_replaces_the_targets_of_a_job_file(folder):
    (folder / "job.yaml").write_text(str(TRIANGLE | {"top_sector": [1, 1, 1], "targets": [[3, 3, 3]]}))
    assert load_job(folder / "job.yaml", targets=folder / "list") == load_job(folder, targets=folder / "list")
    with pytest.raises(InputError, match="defines 'tri', not 'box'"):
        load_job(folder / "job.yaml", "box")


def test_every_published_family_loads(shared):
    folders = [path for path in (shared / "kira-inputs").iterdir() if path.name != "kira-symbolic-ibp"]
    jobs = [load_job(path, name) for path in folders for name in family_names(path)]
    assert len(jobs) >= 20
    for job in jobs:
        assert not any("numerators" in note for note in job.notes)
        assert job_from_document(job_document(replace(job, targets=()))) == replace(job, targets=())


def test_what_published_folders_say(shared):
    inputs = shared / "kira-inputs"
    with pytest.raises(InputError, match="'topo7' has symbolic indices"):
        load_job(inputs / "kira-symbolic-ibp")
    with pytest.raises(InputError, match=r"no such file: .*target"):
        load_job(inputs / "line-sunrise-numeric" / "jobs_target.yaml")
    assert load_job(inputs / "kira-hqet2l", "III").top_sectors == (127, 502)
    assert load_job(inputs / "feynfacet-cut", "real_b_tau").cut == 3
    assert load_job(inputs / "feynhelpers-bilinear").targets[3] == (1, 1, 1, -1, -1)
    job = load_job(inputs / "kira-general-propagators")
    line = [parse_coefficient(text, job.symbols) for text in ("1", "2-2*x", "0", "0", "m2-2*m2*x")]
    assert [*job.propagators[0].coefficients, job.propagators[0].constant] == line
