"""Every reader on files as people save them, and on files damaged at random."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ibpbridge.errors import InputError
from ibpbridge.formats.equations_file import equations_document, equations_from_document, read_equations
from ibpbridge.formats.inputs import load_job
from ibpbridge.formats.job.basis_file import read_basis
from ibpbridge.formats.job.job_file import job_document, job_from_document

FILES = {
    "job.yaml": """\
name: bubble
loop_momenta: [l]
external_momenta: [p]
invariants: [y, n]
scalar_products:
  p^2: -y/4
propagators:
  - l^2-n^2
  - -(l-p)^2
top_sector: [1, 1]
targets:
  - [2, -1]
  - [1, 3]
""",
    "basis.yaml": """\
basis:
  - name: f
    prefactor: sqrt(y^2-n)
    terms:
      - {integral: [2, -1], coefficient: -eps/4}
""",
    "list": "bubble[2, -1]\nbubble[1, 3]\n",
    "kira/config/kinematics.yaml": """\
kinematics:
  incoming_momenta: [p, q]
  momentum_conservation: [q, -p]
  kinematic_invariants:
    - [y, 2]
    - [n, 1]
  scalarproduct_rules:
    - [[q, q], -y/4]
""",
    "kira/config/integralfamilies.yaml": """\
integralfamilies:
  - name: bubble
    loop_momenta: [l]
    top_level_sectors: [3]
    propagators:
      - [l, n^2]
      - [-(l-p)^2, 0]
""",
    "kira/jobs.yaml": """\
jobs:
  - reduce_sectors:
      reduce:
        - {sectors: [3], r: 4, s: 1}
      select_integrals:
        select_mandatory_list:
          - [bubble, list]
""",
    "kira/list": "{bubble[2, -1],\n  bubble[1, 3]}\n",
    "system.yaml": "symbols: [n]\nunknowns: [y, on]\nequations:\n  - n^2*y - on/4 = -1\n",
    "system.kira": "T[2, -1]*(n^2-y/4)\nT[1, 0]*(-1)\n\nT[2, 0]*(3)\nT[1, 0]*(n)\n",
}
COMMENT = "# caf\xe9 \u2026 na\xefve\n"


def spaced(text):
    """Kira's systems give a meaning to blank lines, so there only those that exist are doubled."""
    return "\n" + text.replace("\n\n", "\n \n\t\n") if text.startswith("T[") else text.replace("\n", "\n\n")


def tabs(width):
    return lambda text: re.sub("(?m)^ +", lambda spaces: spaces[0].replace(" " * width, "\t"), text)


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
FORMS = {name: lambda text, name=name: (COMMENT + text).encode(name) for name in ENCODINGS} | {
    "big-endian mark": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "cyrillic comment": lambda text: "# \u043c\u0430\u0441\u0441\u0430\n".encode("cp866") + text.encode(),
    "japanese comment": lambda text: "# \u8868\u793a\n".encode("shift-jis") + text.encode(),
    "mixed encodings": lambda text: COMMENT.encode("cp1252") + text.replace("-1", "\u22121").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "copied from markdown": lambda text: f"```yaml\n{text}```\n",
    "no last newline": str.rstrip,
    "tabs for 2 spaces": tabs(2),
    "tabs for 4 spaces": tabs(4),
    "tabs between values": lambda text: re.sub("([,:]) ", "\\1\t", text),
    "blank lines": spaced,
    "trailing spaces": lambda text: text.replace("\n", " \t \n"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "quoted numbers": lambda text: re.sub(r"(?<=[\[ ])(-?\d)(?=[,\]}])", r'"\1"', text),
    "two stars": lambda text: text.replace("^", "**"),
    "unicode minus": lambda text: re.sub(r"-(?=\S)", "\u2212", text),
    "decimals": lambda text: text.replace("/4", "*0.25"),
}


def save(folder, form=str):
    for name, text in FILES.items():
        content = form(text)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def read_all(folder):
    job = load_job(folder / "job.yaml")
    jobs = [job, load_job(folder / "kira"), load_job(folder / "job.yaml", targets=folder / "list")]
    systems = [read_equations(folder / name) for name in ("system.yaml", "system.kira")]
    return jobs, systems, read_basis(folder / "basis.yaml", job)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read_all(save(tmp_path_factory.mktemp("clean")))


def test_the_three_ways_to_give_the_job_agree(clean):
    (first, second, third), _, _ = clean
    assert first == second == third
    assert first.targets == ((2, -1), (1, 3))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(form, clean, tmp_path):
    assert read_all(save(tmp_path / "mes r\xe9ductions [1]", FORMS[form])) == clean


PIECES = [
    *"[]{}(),:-#&*!|>?'\"\n\t ^/.=019lpydb\0\xff",
    "",
    "[]",
    "{}",
    "null",
    "&a ",
    "*a",
    ": ",
    "- ",
    "999",
]


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 6), st.sampled_from(PIECES)), min_size=1, max_size=3
    )
)
def test_a_damaged_file_is_refused_by_name_or_gives_a_sound_job(tmp_path_factory, name, edits):
    text = FILES[name]
    for position, length, piece in edits:
        text = text[: position % len(text)] + piece + text[position % len(text) + length :]
    folder = save(tmp_path_factory.getbasetemp() / "damaged")
    (folder / name).write_bytes(text.encode("latin-1"))
    try:
        jobs, systems, _ = read_all(folder)
    except InputError as error:
        assert str(error).startswith(str(folder))
        return
    assert [job_from_document(job_document(job)) for job in jobs] == jobs
    assert [equations_from_document(equations_document(system)) for system in systems] == systems
