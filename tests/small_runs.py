"""Runs in memory, and results with one fault in them."""

import copy
from functools import cache

from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.formats.job.basis_file import basis_from_document
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.results.result import Result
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
    """With one coefficient multiplied by a formula."""
    value, faulty = parse_coefficient(factor, result.symbols), copy.copy(result)

    def coefficient(*entry):
        powers = [(value.numerator, 1), (value.denominator, -1)] if entry == (row, column) else []
        return result.coefficient(*entry).times(powers)

    faulty.coefficient = coefficient
    return faulty
