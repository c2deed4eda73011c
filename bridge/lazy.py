"""The modules that are imported on first use, as `lazy.rule.Rule`.

They bring numba, Luigi, YAML or SymPy, or serve one command only; `--help` and `export` must not wait.
import-linter does not see these uses: reach only for modules that the order of the layers allows.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ibpbridge import intersection as intersection
    from ibpbridge import verification as verification
    from ibpbridge.bases import composition as composition
    from ibpbridge.bases import equations as equations
    from ibpbridge.family import job as job
    from ibpbridge.family import process as process
    from ibpbridge.formats import equations_file as equations_file
    from ibpbridge.formats import inputs as inputs
    from ibpbridge.formats.export import singular_script as singular_script
    from ibpbridge.formats.export import writers as writers
    from ibpbridge.formats.job import basis_file as basis_file
    from ibpbridge.formats.job import job_file as job_file
    from ibpbridge.interpolation import amplitudes as amplitudes
    from ibpbridge.interpolation import ansatz as ansatz
    from ibpbridge.interpolation import probing as probing
    from ibpbridge.interpolation import reconstruction as reconstruction
    from ibpbridge.interpolation import rounds as rounds
    from ibpbridge.interpolation import splitting as splitting
    from ibpbridge.interpolation import substitution as substitution
    from ibpbridge.intersection import flint as flint
    from ibpbridge.intersection import singular as singular
    from ibpbridge.pipelines import api as api
    from ibpbridge.pipelines import options as options
    from ibpbridge.pipelines import tasks as tasks
    from ibpbridge.pipelines.cli import commands as commands
    from ibpbridge.pipelines.cli import slurm as slurm
    from ibpbridge.pipelines.kira import call as call
    from ibpbridge.pipelines.kira import input_systems as input_systems
    from ibpbridge.pipelines.kira import points as points
    from ibpbridge.pipelines.scheduling import planning as planning
    from ibpbridge.pipelines.scheduling import progress as progress
    from ibpbridge.pipelines.scheduling import running as running
    from ibpbridge.pipelines.scheduling import status as status
    from ibpbridge.pipelines.storage import request_file as request_file
    from ibpbridge.pipelines.storage import work as work
    from ibpbridge.results import result as result
    from ibpbridge.results import rule as rule
    from ibpbridge.results.apart import decomposition as decomposition
    from ibpbridge.results.apart import fractions as fractions
    from ibpbridge.trace import series as series
    from ibpbridge.workflow import apart_steps as apart_steps
    from ibpbridge.workflow import attempts as attempts
    from ibpbridge.workflow import block_steps as block_steps
    from ibpbridge.workflow import conversion as conversion
    from ibpbridge.workflow import dlog as dlog
    from ibpbridge.workflow import forecast as forecast
    from ibpbridge.workflow import reducer as reducer
    from ibpbridge.workflow import reduction as reduction
    from ibpbridge.workflow.process import table_steps as table_steps
else:
    _PACKAGES = {
        "ibpbridge": "intersection verification",
        "ibpbridge.bases": "composition equations",
        "ibpbridge.family": "job process",
        "ibpbridge.formats": "inputs equations_file",
        "ibpbridge.formats.export": "writers singular_script",
        "ibpbridge.formats.job": "job_file basis_file",
        "ibpbridge.interpolation": "amplitudes ansatz probing reconstruction rounds splitting substitution",
        "ibpbridge.intersection": "singular flint",
        "ibpbridge.pipelines": "api options tasks",
        "ibpbridge.pipelines.cli": "commands slurm",
        "ibpbridge.pipelines.kira": "call input_systems points",
        "ibpbridge.pipelines.scheduling": "planning progress running status",
        "ibpbridge.pipelines.storage": "request_file work",
        "ibpbridge.results": "result rule",
        "ibpbridge.results.apart": "decomposition fractions",
        "ibpbridge.trace": "series",
        "ibpbridge.workflow": "apart_steps attempts block_steps conversion dlog forecast reducer reduction",
        "ibpbridge.workflow.process": "table_steps",
    }

    def __getattr__(name: str) -> Any:
        for package, modules in _PACKAGES.items():
            if name in modules.split():
                return globals().setdefault(name, importlib.import_module(f"{package}.{name}"))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
