"""A request as JSON data. Equal requests give equal documents."""

from fractions import Fraction
from typing import Any

from ibpbridge import lazy
from ibpbridge.family.labels import Equations
from ibpbridge.family.request import Request
from ibpbridge.formats.job.basis_file import basis_document, basis_from_document
from ibpbridge.formats.job.job_file import job_document, job_from_document


def request_document(request: Request) -> dict[str, Any]:
    """The request as JSON values, whose digest names the run."""
    problem = request.problem
    if not isinstance(problem, Equations):
        document = {"job": job_document(problem), **basis_document(request.basis, problem)}
    else:
        document = {"equations": lazy.equations_file.equations_document(problem)}
    if request.eps_order is not None:
        document["eps_order"] = request.eps_order
    return document | {
        "differential_equations": request.differential_equations,
        "symmetries": request.symmetries,
        "laporta_masters": request.laporta_masters,
        "at": [[name, str(value)] for name, value in request.at],
        "modulus": request.modulus,
    }


def request_from_document(document: dict[str, Any], source: str) -> Request:
    """The inverse of `request_document`."""
    options = {
        "differential_equations": document["differential_equations"],
        "symmetries": document["symmetries"],
        "laporta_masters": document["laporta_masters"],
        "at": tuple((name, Fraction(value)) for name, value in document["at"]),
        "modulus": document["modulus"],
        "eps_order": document.get("eps_order"),
    }
    if "job" not in document:
        return Request(lazy.equations_file.equations_from_document(document["equations"]), **options)
    job = job_from_document(document["job"], source)
    return Request(job, basis=basis_from_document({"basis": document["basis"]}, job, source), **options)
