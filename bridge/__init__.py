"""Exact integration-by-parts reduction of multi-loop Feynman integrals."""

from typing import TYPE_CHECKING, Any

from ibpbridge import lazy
from ibpbridge.errors import InputError, ReductionError

if TYPE_CHECKING:
    from ibpbridge.family.job import Job
    from ibpbridge.family.process import Process
    from ibpbridge.formats.inputs import load_job
    from ibpbridge.formats.job.job_file import job_from_document
    from ibpbridge.pipelines.api import export, reduce, solve
    from ibpbridge.pipelines.storage.work import open_result
    from ibpbridge.results.result import Result
    from ibpbridge.workflow.reducer import NumericReducer

__all__ = [
    "InputError",
    "Job",
    "NumericReducer",
    "Process",
    "ReductionError",
    "Result",
    "export",
    "job_from_document",
    "load_job",
    "open_result",
    "reduce",
    "solve",
]

# Imported on first use: the library itself needs nothing of the pipelines, and `--help` needs no numba.
_HOMES = {
    "Job": "job",
    "NumericReducer": "reducer",
    "Process": "process",
    "Result": "result",
    "export": "api",
    "job_from_document": "job_file",
    "load_job": "inputs",
    "open_result": "work",
    "reduce": "api",
    "solve": "api",
}

if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(getattr(lazy, _HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
