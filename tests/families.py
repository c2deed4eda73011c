"""Jobs for tests, and values of reductions that do not depend on the choice of masters."""

import random
from contextlib import contextmanager
from pathlib import Path

import flint
import pytest
import yaml

from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.planning.cut_system import Outline
from ibpbridge.workflow import system_steps

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
PRIME = 2**31 - 1


def example_document(name):
    return yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())


def example(name, **changes):
    return job_from_document(example_document(name) | changes)


def kite_document(masses=("0", "msq", "msq", "0", "msq")):
    momenta = ["l1", "l1-p", "l2-p", "l2", "l1-l2"]
    return {
        "name": "kite",
        "loop_momenta": ["l1", "l2"],
        "external_momenta": ["p"],
        "invariants": ["s", "msq"],
        "scalar_products": {"p^2": "s"},
        "propagators": [f"({momentum})^2-{mass}" for momentum, mass in zip(momenta, masses, strict=True)],
        "top_sector": [1] * 5,
    }


def random_point(symbols):
    return [random.Random(symbol).randrange(PRIME) for symbol in symbols]


def relations_among(reducer):
    """All linear relations among the reducer's integrals at one point, in a normal form."""
    values = reducer.evaluate([random_point(reducer.symbols)], PRIME)[0]
    assert values.min() >= 0
    echelon, rank = flint.nmod_mat(values.T.tolist(), PRIME).rref()
    return [list(map(int, row)) for row in echelon.tolist()[:rank]]


@contextmanager
def forced_cuts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system_steps, "break_even", lambda *_: -1)
        cost = Outline.cost
        patch.setattr(Outline, "cost", lambda system, masters: cost(system, masters) * (system.cut == 0))
        yield
