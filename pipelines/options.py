"""From a user's options to a request, for the command line, the Luigi tasks and Python alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from numbers import Integral
from typing import Any, TypeAlias

from ibpbridge.errors import InputError
from ibpbridge.family.job import Combination, Job
from ibpbridge.family.labels import Equations
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.formats.job.basis_file import basis_from_document, read_basis
from ibpbridge.formats.job.integrals import IndexRules
from ibpbridge.formats.job.options import parse_cut, parse_modulus, parse_point
from ibpbridge.formats.text import FilePath

PointOption: TypeAlias = str | Mapping[str, Fraction | int | str]
CutOption: TypeAlias = str | Sequence[int]
BasisOption: TypeAlias = FilePath | Mapping[str, Any]

_FARTHEST_ORDER = 40


def with_cut(job: Job | Process, cut: CutOption | None) -> Job | Process:
    """The job with these lines cut as well."""
    if cut is None:
        return job
    if not isinstance(job, Process):
        return _with_cut(job, cut)
    if len(job.families) > 1:
        raise InputError("--cut needs one family: choose it with --family, or give each its key `cut`")
    return replace(job, families=(_with_cut(job.families[0], cut),))


def _with_cut(job: Job, cut: CutOption) -> Job:
    lines = job.cut | parse_cut(cut if isinstance(cut, str) else ",".join(map(str, cut)), job)
    return replace(
        job, cut=IndexRules.of(job).cut([k + 1 for k in range(lines.bit_length()) if lines >> k & 1])
    )


def point_of(at: PointOption | None, symbols: Sequence[str]) -> tuple[tuple[str, Fraction], ...]:
    """The fixed values, in the order of the symbols."""
    if isinstance(at, Mapping):
        at = ",".join(f"{name}={value}" for name, value in at.items())
    return parse_point(at or "", symbols)


def modulus_of(modulus: str | int | None) -> int | None:
    """The prime, if one is given."""
    return None if modulus is None else parse_modulus(modulus)


def bytes_of(gibibytes: float | None) -> int | None:
    """The option --memory in bytes."""
    if gibibytes is not None and not 0 < gibibytes < 1 << 30:
        raise InputError(f"--memory must be a positive number of GiB, not {gibibytes}")
    return None if gibibytes is None else max(1, int(gibibytes * (1 << 30)))


def job_request(
    job: Job | Process,
    *,
    differential_equations: bool = False,
    symmetries: bool = True,
    laporta_masters: bool = False,
    cut: CutOption | None = None,
    basis: BasisOption | None = None,
    at: PointOption | None = None,
    modulus: str | int | None = None,
    eps_order: int | None = None,
) -> Request:
    """The request of `reduce` or `deq`."""
    job = with_cut(job, cut)
    if differential_equations:  # they do not depend on the targets
        job = replace(job, targets=(), amplitudes=())
    elif not job.targets and not job.amplitudes:
        if job.lacks_targets:
            raise InputError(
                f"the job for {job.name} has no targets; list them in the job file, "
                "or give --targets FILE or a Kira jobs file"
            )
        job = replace(job, notes=(*job.notes, f"no integral of {job.name} is asked for: the table is empty"))
    request = Request(
        replace(job, preferred_sums=(), lacks_targets=False),  # as the run folder gives it back
        differential_equations,
        symmetries,
        laporta_masters,
        _basis(basis, job),
        point_of(at, job.symbols),
        modulus_of(modulus),
    )
    return request if eps_order is None else _as_series(request, job, eps_order)


def _as_series(request: Request, job: Job | Process, order: int) -> Request:
    if isinstance(order, bool) or not isinstance(order, Integral) or abs(order) > _FARTHEST_ORDER:
        raise InputError(
            f"--eps-order must be an integer from {-_FARTHEST_ORDER} to {_FARTHEST_ORDER}, not {order!r}"
        )
    if request.differential_equations:
        raise InputError("--eps-order is for reductions; differential equations keep their dependence on d")
    if "d" in dict(request.at):
        raise InputError("--eps-order expands around d = 4, so --at cannot fix d or eps; `export --at` can")
    if "eps" in job.symbols:
        raise InputError("--eps-order needs the name eps for (4-d)/2; rename the job's invariant eps")
    for each in (*job.amplitudes, *request.basis):
        if (root := each.radicand) and max(root.numerator.degrees()[-1], root.denominator.degrees()[-1]) > 0:
            raise InputError(f"--eps-order cannot expand the square root in {each.name}, which depends on d")
    return replace(request, eps_order=int(order))


def system_request(equations: Equations, at: PointOption | None, modulus: str | int | None) -> Request:
    """The request of `solve`."""
    return Request(equations, at=point_of(at, equations.symbols), modulus=modulus_of(modulus))


def _basis(basis: BasisOption | None, job: Job | Process) -> tuple[Combination, ...]:
    """The given elements, then the sums among Kira's preferred masters."""
    if basis is None:
        return job.preferred_sums
    given = basis_from_document(basis, job) if isinstance(basis, Mapping) else read_basis(basis, job)
    if shared := {each.name for each in given} & {each.name for each in job.preferred_sums}:
        raise InputError(f"--basis: {min(shared)} already names a sum among the preferred masters")
    return given + job.preferred_sums
