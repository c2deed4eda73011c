"""Batches against the YAML parser alone, and ranges against a search through all small indices."""

import itertools
import json

import pytest
from families import example, example_document
from hypothesis import given
from hypothesis import strategies as st

from ibpbridge.errors import InputError
from ibpbridge.formats import document
from ibpbridge.formats.document import TargetBatch, node_of, parse_yaml
from ibpbridge.formats.job import targets as job_targets
from ibpbridge.formats.job.job_file import job_from_document, job_from_node

HEAD = """name: tri
loop_momenta: [l]
external_momenta: [p, q]
scalar_products: {p^2: 0, q^2: 0, p*q: 1}
propagators: [l^2-1, (l+p)^2]
top_sector: [1, 1]
"""
ROWS = [[a, b, -c] for a in range(-1, 3) for b in range(3) for c in range(3)]
ITEMS = [str(row) for row in ROWS]
LAYOUTS = {
    "block": lambda items: "".join(f"\n  - {item}" for item in items),
    "named": lambda items: "".join(f"\n- tri{item}  # [{item}" for item in items),
    "flow": lambda items: " [" + ",".join(items) + "]",
    "indented": lambda items: " [\n  " + ",\n  ".join(item.replace(",", ",\n  ") for item in items) + "]",
}
ODD = [
    "[1,1]",
    "[1]",
    "[1,1,1]",
    "[101,1,0]",
    "[1,1,-300]",
    "[01,+1,0]",
    "[1,,0]",
    "[1 1,0]",
    "[1,1,0,]",
    "[ ]",
]
ODD += [
    "[1,1,0",
    "[1,-,0]",
    "[1,1,0,0]",
    "x[1,1,0]",
    "[1.5,1,0]",
    "&a [1,1,0]",
    "*a",
    "'",
    "{s: 0, r: 1}",
    "#",
]


def outcome(read):
    try:
        return job_from_node(read())
    except InputError as error:
        return str(error)


def both_ways(text):
    fast = outcome(lambda: parse_yaml(text, "job"))
    assert fast == outcome(lambda: document._tree(text, "job"))
    return fast


@pytest.mark.parametrize("layout", LAYOUTS)
def test_usual_layouts_are_read_in_batches(layout):
    text = f"{HEAD}targets:{LAYOUTS[layout](ITEMS)}\n"
    assert isinstance(parse_yaml(text, "job").entries()["targets"].items()[1], TargetBatch)
    assert both_ways(text).targets == tuple(map(tuple, ROWS))


@given(st.sampled_from(list(LAYOUTS)), st.dictionaries(st.integers(0, 35), st.sampled_from(ODD), max_size=2))
def test_batches_change_neither_the_job_nor_the_error(layout, changes):
    both_ways(f"{HEAD}targets:{LAYOUTS[layout]([changes.get(k, item) for k, item in enumerate(ITEMS)])}\n")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "frame",
    [
        "targets:@\npreferred_masters:@",
        "targets: &all@\npreferred_masters: *all",
        "preferred_masters: &all@\ntargets: *all",
        "targets: |@",
        "targets: [[1,1,0]] #@",
        "targets:@\ntargets:@",
        "targets:@\ncut: [7]",
        "targets:@\n    more",
    ],
)
def test_lists_in_other_places_keep_their_meaning(layout, frame):
    both_ways(HEAD + frame.replace("@", LAYOUTS[layout](ITEMS)) + "\n")


@pytest.mark.parametrize(
    "odd", [[1, 1, 1, 1], [1, 1, 1], [1, 1, 1, 101], [1, True, 1, 1], [1, "2", 1, 1], []]
)
def test_a_long_document_is_read_like_a_short_one(odd):
    rows = [[a, b, 1, -c] for a in range(20) for b in range(20) for c in range(13)]
    data = example_document("box") | {"targets": [*rows[:5100], odd, *rows[5100:]]}
    try:
        fast = job_from_document(data)
    except InputError as error:
        fast = str(error)
    assert fast == outcome(lambda: node_of(data, "job"))
    if not isinstance(fast, str):
        assert both_ways(json.dumps(data)) == fast


@pytest.mark.parametrize("tops", [[[1, 1, 1, 1]], [[1, 1, 1, 0], [1, 0, 1, 1]]])
@pytest.mark.parametrize(
    "bounds",
    [
        {"r": 4, "s": 2},
        {"r": 2, "s": 0},
        {"s": 1, "dots": 2},
        {"r": 4, "s": 2, "dots": 1},
        {"r": 5, "s": 2, "top_sector_only": True},
    ],
)
def test_a_range_holds_the_integrals_within_its_bounds(tops, bounds, monkeypatch):
    def within(integral):
        lines, positive = [int(n > 0) for n in integral], [n for n in integral if n > 0]
        below = any(all(a <= b for a, b in zip(lines, top, strict=True)) for top in tops)
        return (
            (lines in tops if "top_sector_only" in bounds else below)
            and 0 < sum(positive) <= bounds.get("r", 99)
            and sum(positive) - len(positive) <= bounds.get("dots", 99)
            and sum(positive) - sum(integral) <= bounds["s"]
        )

    expected = list(filter(within, itertools.product(range(-3, 6), repeat=4)))
    monkeypatch.setattr(job_targets, "MAX_TARGETS", len(expected))
    assert sorted(example("box", top_sector=None, top_sectors=tops, targets=bounds).targets) == expected
    with pytest.raises(InputError, match="more than the limit"):
        example("box", top_sector=None, top_sectors=tops, targets=[bounds, [1, 0, 1, 0]])


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ("{r: 100, s: 100000}", "line 7, targets: at least .* more than the limit of 10,000,000"),
        ("{r: 101, s: 0}", "index beyond the limit"),
        ("{s: 1}", "needs r or dots"),
        ("{r: 1}", "'s' is missing"),
        ("{r: 1, s: -1}", "cannot be negative"),
        ("{r: 1, s: 1, d: 1}", "unknown key 'd'"),
        ("{r: 1, s: 1, top_sector_only: true}", "range is empty"),
        ("{r: 2, s: 1, top_sector_only: maybe}", "true or false"),
    ],
)
def test_bad_ranges(bounds, cause):
    with pytest.raises(InputError, match=cause):
        job_from_node(parse_yaml(f"{HEAD}targets: {bounds}", "job"))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_too_long_a_list_is_refused(layout, monkeypatch):
    monkeypatch.setattr(job_targets, "MAX_TARGETS", 35)
    assert "at least 36 targets" in both_ways(f"{HEAD}targets:{LAYOUTS[layout](ITEMS)}\n")
