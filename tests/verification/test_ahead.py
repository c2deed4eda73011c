"""The self-check's eliminations, done before the result exists."""

from dataclasses import replace

import pytest
from small_runs import altered, box, reduced

from ibpbridge.family.request import Request
from ibpbridge.records import decode, encode
from ibpbridge.verification import (
    Eliminated,
    WrongResult,
    conclude,
    confirm,
    eliminate,
    laporta,
    sample,
    verify,
)

REQUEST = Request(box(targets=[[2, 1, 1, 1], [1, 1, 1, -2], [1, 2, 3, 1], [0, 0, 1, 1]]))


def predicted():
    return decode(Eliminated, encode(eliminate(REQUEST, reduced(REQUEST).layout, 0)))


@pytest.mark.parametrize("least", [10**7, 10**4])
def test_a_right_result_is_confirmed_with_no_further_elimination(monkeypatch, least):
    monkeypatch.setattr(sample, "_LEAST", least)
    result, eliminated = reduced(REQUEST), predicted()
    whole = verify(REQUEST, result)
    monkeypatch.setattr(laporta.IdentitySystem, "reduce", None)
    sentence = conclude(REQUEST, result, eliminated)
    assert sentence == whole if least > 10**4 else sentence.startswith("verified a sample")
    assert eliminated.suffices(result.layout, 10**9) == (least > 10**4)


@pytest.mark.parametrize("factor", ["2", "0", "(d-3)/(d-4)"])
def test_each_wrong_coefficient_is_found(factor):
    result, eliminated = reduced(REQUEST), predicted()
    for row in range(len(result)):
        for column in result.columns(row):
            with pytest.raises(WrongResult):
                conclude(REQUEST, altered(result, row, column, factor), eliminated)


@pytest.mark.parametrize("shares", [2, 5, 40])
def test_shares_give_the_sentence_of_the_whole_and_one_finds_each_wrong_coefficient(shares):
    result, eliminated = reduced(REQUEST), predicted()

    def sentences(result):
        return [confirm(REQUEST, result, eliminated, (share, shares)) for share in range(shares)]

    assert sentences(result) == [verify(REQUEST, result)] * shares
    for row in range(len(result)):
        for column in result.columns(row):
            assert sentences(altered(result, row, column, "2")).count(None) == 1


def test_a_wrong_prediction_condemns_nothing():
    eliminated = predicted()
    stale = [replace(each, point=[x + 1 for x in each.point]) for each in eliminated.predictions]
    assert conclude(REQUEST, reduced(REQUEST), replace(eliminated, predictions=stale)).startswith(
        "verified: all"
    )
