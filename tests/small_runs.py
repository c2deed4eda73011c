"""Runs in memory, and results with one fault in them."""

from functools import cache

import numpy as np

from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.formats.job.basis_file import basis_from_document
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.records import Step, encode
from ibpbridge.results.index import MERGE, Index, Merged
from ibpbridge.results.result import Result
from ibpbridge.results.stored import to_record
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory


def one_loop(invariants, products, propagators, **more):
    document = {
        "name": "loop",
        "loop_momenta": ["l"],
        "external_momenta": [f"p{k}" for k in range(1, len(propagators))],
        "invariants": invariants,
        "scalar_products": products,
        "propagators": propagators,
        "top_sector": [1] * len(propagators),
    }
    return job_from_document(document | more)


def box(**more):
    products = {"p1^2": 0, "p2^2": 0, "p3^2": 0, "p1*p2": "s/2", "p2*p3": "t/2", "p1*p3": "-(s+t)/2"}
    return one_loop(["s", "t"], products, ["l^2", "(l+p1)^2", "(l+p1+p2)^2", "(l+p1+p2+p3)^2"], **more)


def bubble(**more):
    return one_loop(["s", "msq"], {"p1^2": "s"}, ["l^2-msq", "(l+p1)^2-msq"], **more)


def basis_of(job, *elements):
    """Each element is (integral, coefficient), with a radicand as an optional third."""
    basis = [
        {"name": f"f{k}", "terms": [{"integral": list(integral), "coefficient": coefficient}]}
        | ({"prefactor": f"sqrt({root[0]})"} if root else {})
        for k, (integral, coefficient, *root) in enumerate(elements, 1)
    ]
    return basis_from_document({"basis": basis}, job)


def finish(work):
    return Result(run_in_memory(work).__getitem__)


@cache
def reduced(request):
    return finish(Reduction(request, "flint"))


def altered(result, row, column, factor):
    """With one entry multiplied by a formula, which may be 0, and stored in a part of its own."""
    value, stored = parse_coefficient(factor, result.symbols), result.stored
    index, part = stored.index, Step("Altered", (len(stored.index.parts),))
    coefficient = result.coefficient(row, column).times([(value.numerator, 1), (value.denominator, -1)])
    own = (index.rows == row) & (index.columns == column)
    kept = ~own | bool(coefficient)
    index = Index(
        np.searchsorted(index.rows[kept], np.arange(len(result) + 1)),
        index.columns[kept],
        np.where(own, len(index.lengths), index.places)[kept],
        [*index.parts, part],
        np.append(index.bounds, len(index.lengths) + 1),
        np.append(index.lengths, len(coefficient.numerator)),
    )
    records = {step: stored._load(step) for step in result.steps}
    records[MERGE] = encode(Merged(**vars(stored.heading), layout=result.layout, index=index))
    records[part] = to_record({0: coefficient} if coefficient else {})
    return Result(records.__getitem__)
