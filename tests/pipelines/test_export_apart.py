"""`export --apart` from run folders: every format, points, moduli, square roots, and resuming."""

import json
import os
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from export_values import FORMATS, PRIME, exported_values
from families import example_document

import ibpbridge

POINT = {"s": 1009, "t": 2003, "msq": 4001, "d": 3001}
HOW = {"workers": 1, "quiet": True}
BUBBLE = {
    "name": "bubble",
    "loop_momenta": ["l"],
    "external_momenta": ["p"],
    "invariants": ["s", "t", "msq"],
    "scalar_products": {"p^2": "s"},
    "propagators": ["l^2-msq", "(l+p)^2-t"],
    "top_sector": [1, 1],
    "targets": [[3, 2], [4, 1], [1, 1], [4, -6]],
}
ROOTED = {
    "basis": [
        {"name": "q1", "terms": [{"integral": [2, 0], "coefficient": "eps"}]},
        {"name": "f2", "prefactor": "sqrt(s+t)", "terms": [{"integral": [0, 2], "coefficient": "eps"}]},
    ]
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Linear denominators; the Kallen function, with a root and a label q1; and a run modulo a prime."""
    folder = tmp_path_factory.mktemp("apart")
    box = example_document("box") | {"targets": [[5, 4, 3, 1], [1, 1, 1, 1], [3, 1, 2, -6], [0, 0, 0, 1]]}
    ibpbridge.reduce(
        example_document("double-box") | {"name": "dbox"}, folder / "double-box", engine="flint", **HOW
    )
    ibpbridge.reduce(BUBBLE, folder / "bubble", basis=ROOTED, engine="flint", **HOW)
    ibpbridge.reduce(box, folder / "modular", modulus=PRIME, engine="flint", **HOW)
    ibpbridge.reduce(BUBBLE, folder / "deq", differential_equations=True, engine="flint", **HOW)
    return folder


def text_of(run, format, **options):
    ibpbridge.export(run, path := run.parent / "table", format, **options, **HOW)
    return path.read_text()


def values_of(run, text, format, prime=PRIME):
    family = ibpbridge.open_result(run).layout.family
    return exported_values(text, format, family, POINT, run.parent, prime=prime)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", ["double-box", "bubble", "modular", "deq"])
def test_the_values_are_those_of_the_plain_export(runs, name, format):
    text = text_of(runs / name, format, apart=True)
    assert values_of(runs / name, text, format) == values_of(
        runs / name, text_of(runs / name, "json"), "json"
    )
    assert bool(re.search(r"\*q\d", text)) == (format in ("mathematica", "form", "singular"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("double-box", {"at": {"t": Fraction(-5, 7)}}),
        ("double-box", {"at": {"d": 6}}),
        ("double-box", {"at": {"d": 6, "s": 1, "t": 2}}),
        ("double-box", {"modulus": 2**61 - 1}),
        ("bubble", {"at": {"msq": 4, "t": 9}, "modulus": 10007}),
        ("modular", {"at": {"s": 3}}),
    ],
)
def test_points_and_moduli(runs, name, options):
    prime = options.get("modulus", PRIME)
    plain, apart = (text_of(runs / name, "mathematica", apart=apart, **options) for apart in (False, True))
    assert values_of(runs / name, apart, "mathematica", prime) == values_of(
        runs / name, plain, "mathematica", prime
    )


@pytest.mark.parametrize("name", ["double-box", "bubble"])
def test_no_coefficient_grows_or_gains_a_pole(runs, name):
    plain, apart = (
        [
            term["coefficient"]
            for rule in json.loads(text_of(runs / name, "json", apart=apart))["rules"]
            for term in rule["terms"]
        ]
        for apart in (False, True)
    )
    assert sum(map(len, apart)) < sum(map(len, plain))
    for before, after in zip(plain, apart, strict=True):
        assert len(after) <= len(before) + 4
        for below in re.findall(r"/(\([^()]*\)|[a-z]+)", after) if after != before else ():
            assert below in before.rpartition("/")[2] or "*" in below


def test_the_command_keeps_its_steps_and_repairs_them(runs):
    def call(*arguments):
        command = [Path(sys.executable).with_name("ibpbridge"), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    expected = text_of(runs / "deq", "json", apart=True)
    (step,) = (runs / "deq").glob("apart/*/steps/Apart_0")
    listed = step.with_name("Denominators").stat().st_mtime_ns
    step.write_bytes(step.read_bytes()[:-20])
    assert call("export", runs / "deq", "--apart", "--workers", "2") == expected
    assert step.with_name("Denominators").stat().st_mtime_ns == listed
    assert re.search(r"State: +complete", call("status", step.parents[1]))


def test_a_folder_that_cannot_be_written_to(runs, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    kept = set((runs / "bubble").rglob("*"))
    assert "*q" in text_of(runs / "bubble", "form", apart=True, at={"t": 11})
    assert set((runs / "bubble").rglob("*")) == kept


def test_an_unknown_format_is_refused_before_any_work(runs):
    with pytest.raises(ibpbridge.InputError, match="did you mean 'form'"):
        text_of(runs / "modular", "forn", apart=True, at={"t": 5})
    assert all("0x5" not in path.read_text() for path in (runs / "modular").glob("apart/*/request.json"))


def test_a_series(tmp_path):
    ibpbridge.reduce(BUBBLE, tmp_path / "run", eps_order=1, engine="flint", **HOW)
    plain, apart = (text_of(tmp_path / "run", "mathematica", apart=apart) for apart in (False, True))
    point = POINT | {"eps": 5003}
    assert len(apart) < len(plain)
    assert exported_values(apart, "mathematica", "bubble", point, tmp_path) == exported_values(
        plain, "mathematica", "bubble", point, tmp_path
    )


def test_several_families(tmp_path):
    shared = {
        key: value
        for key, value in BUBBLE.items()
        if key not in ("name", "propagators", "top_sector", "targets")
    }
    shared["families"] = [
        {"name": name, "propagators": lines, "top_sector": [1, 1], "targets": [[3, 2], [4, -5]]}
        for name, lines in (("A", ["l^2-msq", "(l+p)^2-t"]), ("B", ["l^2", "(l+p)^2-t"]))
    ]
    ibpbridge.reduce(shared, tmp_path / "run", engine="flint", **HOW)
    plain, apart = (text_of(tmp_path / "run", "form", apart=apart) for apart in (False, True))
    assert "*q" in apart
    assert values_of(tmp_path / "run", apart, "form") == values_of(tmp_path / "run", plain, "form")
