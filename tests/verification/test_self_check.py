"""The check that every run makes of itself: samples, small moduli, false zeros, and what may be exported."""

import json
import re
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product

import pytest
from click.testing import CliRunner
from families import example
from small_runs import altered, basis_of, box, bubble, one_loop, reduced

from ibpbridge import open_result, verification
from ibpbridge.algebra.rational import Rational
from ibpbridge.bases.equations import check_equations
from ibpbridge.errors import ReductionError
from ibpbridge.family.family import Family
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import corner, sector_of
from ibpbridge.formats.job.job_file import job_document, job_from_document
from ibpbridge.pipelines import command_line
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.work import CHECK
from ibpbridge.records import Record
from ibpbridge.verification import WrongResult, comparison, laporta, self_check, verify
from ibpbridge.verification.laporta import Lost, Unreduced, widening_systems
from ibpbridge.verification.seeds import WIDTHS

FEW_OPERATIONS = 2_000_000
BOX = box(targets=[[2, 1, 1, 1], [1, 1, 1, -2]])


@cache
def table(**options):
    """The double box with every sector's corner, and with numerators in the top sector."""
    corners = [[*lines, 0, 0] for lines in product((0, 1), repeat=7)]
    tops = [[1] * 7 + [-a, -b] for a in range(4) for b in range(4 - a) if a or b]
    request = Request(example("double-box", targets=corners + tops), **options)
    return request, reduced(request)


@pytest.fixture
def read(monkeypatch):
    """The entries whose stored values the check has asked for."""
    entries, values = set(), comparison.entry_values

    def watched(stored, numbers, *where):
        entries.update(map(stored.index.entry, numbers[numbers >= 0]))
        return values(stored, numbers, *where)

    monkeypatch.setattr(comparison, "entry_values", watched)
    return entries


def test_a_sample_reads_what_it_says_and_reaches_the_top_sector(read):
    request, result = table()
    sentence = self_check(request, result, FEW_OPERATIONS)
    assert sentence.startswith(
        f"verified a sample: {len(read)} of the {result.coefficient_count} coefficients"
    )
    assert "with no cut" in sentence
    assert "on the cut 1,2,3,4,5,6,7" in sentence
    assert len(read) < result.coefficient_count
    assert any(result.targets[row][:7] == (1,) * 7 and sum(result.targets[row][7:]) == -3 for row, _ in read)


@pytest.mark.parametrize("options", [{}, {"modulus": 10007}, {"at": (("t", Fraction(5, 7)),)}])
def test_an_altered_coefficient_of_the_sample_is_caught(options, read):
    request, result = table(**options)
    self_check(request, result, FEW_OPERATIONS)
    for entry in sorted(read)[:: 1 + len(read) // 3]:
        with pytest.raises(WrongResult, match=re.escape(f"in {list(result.targets[entry[0]])} is wrong")):
            self_check(request, altered(result, *entry, "2"), FEW_OPERATIONS)


def test_a_long_table_is_sampled_among_its_hardest_rules_too(monkeypatch, read):
    request, result = table()
    monkeypatch.setattr(verification.sample, "_MOST_CANDIDATES", 20)
    assert "rules that are 0" in self_check(request, result)
    assert len({row for row, _ in read}) <= 21
    assert any(sum(map(abs, result.targets[row])) == 10 for row, _ in read)


def test_a_dropped_coefficient_is_caught():
    result = reduced(Request(BOX))
    faulty = altered(result, 0, result.columns(0)[0], "0")
    with pytest.raises(WrongResult, match="it is 0 and should be"):
        self_check(Request(BOX), faulty)


def test_a_relation_from_a_higher_sector_does_no_harm_on_cuts(shared):
    case = json.loads((shared / "reference/published/vertex2l-ggh-tp1-kira.json").read_text())
    family = Family(job_from_document(case["job"]))
    targets = tuple(corner(sector, family.size) for sector in family.sectors)
    request = Request(replace(family.job, targets=targets), symmetries=False)
    assert "on the cut" in self_check(request, reduced(request), 100_000)


def test_a_cut_that_lies_does_not_condemn_a_right_result(monkeypatch):
    def unaware(family, rows, masters, symmetries, cut, expected):
        """On a cut, the two tadpoles are not related."""
        return widening_systems(family, rows, masters, not cut, cut, expected)

    request = Request(bubble(targets=[[2, 1]]))
    monkeypatch.setattr(verification.recheck, "widening_systems", unaware)
    check = verification.recheck.Check(request, reduced(request), [0])
    check.compare([0], min(map(sector_of, reduced(request).masters)))
    assert check.sentence().startswith("verified: the coefficients of the one rule")


@pytest.mark.parametrize("modulus", [3, 5, 7, 101, 1000003])
def test_a_small_modulus_is_checked(modulus):
    request = Request(bubble(targets=[[2, 0], [1, -2]]), modulus=modulus)
    result = reduced(request)
    assert f"verified: all 2 rules agree at a random point modulo {modulus}" in self_check(request, result)
    with pytest.raises(WrongResult, match="is wrong"):
        self_check(request, altered(result, 1, result.columns(1)[0], "2"))


def test_a_field_in_which_every_point_is_a_pole_is_checked_in_part():
    request = Request(box(targets=[[1, 1, 1, 0], [1, 0, 1, -4], [1, -3, 1, -3], [1, 1, 1, -6]]), modulus=3)
    assert self_check(request, reduced(request)).startswith("verified a sample")
    with pytest.raises(ReductionError, match="could not decide: every point tried lies on a pole"):
        verify(request, reduced(request))


@pytest.mark.parametrize("square", ["msq", "4*msq", "16*msq"])
def test_three_loop_bananas_at_special_kinematics_are_decided(square):
    lines = [f"({momentum})^2-msq" for momentum in ("l1", "l2", "l3", "l1+l2+l3-p")]
    document = {
        "name": "banana",
        "loop_momenta": ["l1", "l2", "l3"],
        "external_momenta": ["p"],
        "invariants": ["msq"],
        "scalar_products": {"p^2": square},
        "propagators": [*lines, "l1*p", "l2*p", "l3*p", "l1*l2", "l1*l3"],
        "top_sector": [1] * 4 + [0] * 5,
        "targets": [[2, 2, 1, 1, 0, 0, 0, 0, 0], [1, 1, 1, 1, -2, 0, 0, -1, 0]],
    }
    request = Request(job_from_document(document))
    assert self_check(request, reduced(request)).startswith("verified: all 2 rules")


@pytest.mark.parametrize("mass", ["msq/1000003", "1000003*msq"])
def test_a_prime_that_divides_an_input_number_is_replaced(monkeypatch, mass):
    request = Request(one_loop(["s", "msq"], {"p1^2": "s"}, [f"l^2-{mass}", "(l+p1)^2"], targets=[[2, 1]]))
    result, primes, draw = reduced(request), [1000003], comparison.random_prime
    monkeypatch.setattr(comparison, "random_prime", lambda: primes.pop() if primes else draw())
    assert verify(request, result).startswith("verified")
    assert not primes


@pytest.mark.parametrize("number", [2**127 - 1, 2**127, 3**90])
def test_long_constants_of_an_alphabet_are_exact(number):
    job = one_loop(["s", "msq"], {"p1^2": "s"}, ["l^2-msq", "(l+p1)^2"])

    def constants(factor):
        basis = basis_of(job, ([2, 0], f"eps*{factor}"), ([2, 1], "eps*s"))
        request = Request(job, differential_equations=True, basis=basis)
        document = check_equations(request, reduced(request)).document
        assert document["unresolved"] == []
        return [[(i, j, Fraction(c)) for i, j, c in matrix] for matrix in document["constant_matrices"]]

    plain = constants(1)
    assert any(i != j for matrix in plain for i, j, _ in matrix)
    assert constants(number) == [[(i, j, c / number if i != j else c) for i, j, c in each] for each in plain]


def light_cone(targets, masters):
    """The outcome at d = 10 and msq = 1."""
    products = {"p1^2": 0, "p2^2": 0, "p1*p2": "s/2"}
    job = one_loop(["s", "msq"], products, ["l^2-msq", "2*l*p1", "(l+p2)^2"])
    rows, columns = ([[(i, Rational.of(job.ring, 1))] for i in each] for each in (targets, masters))
    outcomes = (
        s.solve([12345, 1, 10007], 2**31 - 1) for s in widening_systems(Family(job), rows, columns, True)
    )
    return next(outcome for outcome in outcomes if not isinstance(outcome, Unreduced))


@pytest.mark.parametrize("targets", [[(1, 0, 0), (2, 0, 0), (1, 1, 1)], [(2, 0, 0)]])
def test_a_false_zero_is_not_confirmed(targets):
    assert light_cone(targets, []) == Lost(0b001)


def test_a_tadpole_beside_a_light_cone_line_is_confirmed_from_below():
    assert light_cone([(2, 0, 0)], [(1, 0, 0)]) == [[(10007 - 2) * pow(2, -1, 2**31 - 1) % (2**31 - 1)]]


def command(*arguments):
    return CliRunner().invoke(command_line.ibpbridge, list(map(str, arguments)), catch_exceptions=False)


def reduce_into(folder):
    path = folder.with_suffix(".json")
    path.write_text(json.dumps(job_document(bubble(targets=[[4, 3]]))))
    return command("reduce", path, "--out", folder, "--workers", 1, "--engine", "flint")


def test_an_undecided_result_is_exported_only_on_request(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(laporta, "WIDTHS", (replace(WIDTHS[0], dots=-4),))
        for _ in range(2):
            with pytest.raises(ReductionError, match=r"could not decide .* --unchecked"):
                reduce_into(tmp_path / "run")
    with pytest.raises(ReductionError, match="could not decide"):
        command("export", tmp_path / "run")
    assert "could not decide" in command("status", tmp_path / "run").stdout
    forced = command("export", tmp_path / "run", "--unchecked")
    assert "not confirmed" in forced.stderr
    assert len(open_result(tmp_path / "run", unchecked=True)) == 1
    assert command("verify", tmp_path / "run").stdout.startswith("verified")
    assert command("export", tmp_path / "run").stdout == forced.stdout


def test_a_result_found_wrong_is_never_exported(tmp_path, monkeypatch):
    assert (
        reduce_into(tmp_path / "run")
        .stderr.splitlines()[-1]
        .startswith("Verified: the coefficients of the one rule")
    )
    values = comparison.entry_values
    monkeypatch.setattr(comparison, "entry_values", lambda *arguments: values(*arguments) + 1)
    with pytest.raises(ReductionError, match="is wrong"):
        command("verify", tmp_path / "run")
    with pytest.raises(ReductionError, match="is wrong"):
        reduce_into(tmp_path / "other")
    for name in ("run", "other"):
        with pytest.raises(ReductionError, match=r"failed its check|not complete"):
            command("export", tmp_path / name, "--unchecked")


def test_a_check_record_with_no_verdict_opens(tmp_path):
    reduce_into(tmp_path / "run")
    store = RunFolder(tmp_path / "run").store
    store.save(CHECK, Record({"lines": []}), store.log(CHECK), replace=True)
    assert len(open_result(tmp_path / "run")) == 1
    assert "has not checked" in command("status", tmp_path / "run").stdout
