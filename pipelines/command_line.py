"""The `ibpbridge` command: its options and help. What the commands do is in `commands`, imported late."""

from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import click

from ibpbridge import lazy
from ibpbridge.formats.export import SUFFIXES
from ibpbridge.pipelines.cli.luigi_import import import_unconfigured_luigi
from ibpbridge.pipelines.cli.stopping import run_command
from ibpbridge.singular_lib import folder

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_DOING = {
    "masters": "finding the masters",
    "verify": "verifying",
    "export": "exporting",
    "dlog": "searching for dlog integrals",
    "worker": "waiting for the run",
}
_PATH = click.Path(path_type=Path)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _path(flag: str, name: str, metavar: str, text: str, required: bool = False) -> Decorator:
    return click.option(flag, name, type=_PATH, metavar=metavar, help=text, required=required)


_folder = click.argument("folder", metavar="DIR", type=_PATH)
_out = _path("--out", "out", "DIR", "The run folder. The same command goes on from what is there.", True)
_job = _together(
    click.argument("job_path", metavar="JOB", type=_PATH),
    click.option("--family", metavar="NAME", help="Take this one of several families alone."),
)
_targets = _path("--targets", "targets", "FILE", "A list of targets, in place of the job's own.")
_cut = click.option("--cut", metavar="1,3,4", help="Cut these propagators too, counted from 1.")
_masters = _together(
    click.option("--no-symmetries", is_flag=True, help="Use IBP identities alone."),
    click.option("--laporta-masters", is_flag=True, help="Keep the masters of Laporta's order."),
)
_basis = _path("--basis", "basis", "FILE", "Give the result in the basis of this file.")
_point = _together(
    click.option("--at", metavar="s=3,t=5/7", multiple=True, help="Fix some symbols at rational numbers."),
    click.option("--modulus", metavar="P", help="Give the result modulo this prime."),
)
_series = click.option(
    "--eps-order", type=int, metavar="N", help="Give Laurent series in eps = (4-d)/2, through eps^N."
)
_engine = click.option(
    "--engine",
    type=click.Choice(["auto", "singular", "flint"]),
    default="auto",
    help="For the module intersections; auto takes Singular where it is installed.",
)


_workers = click.option(
    "--workers", type=int, metavar="N", help="Processes on this host. [default: all cores]"
)
_resources = _together(
    _workers,
    click.option(
        "--memory",
        type=float,
        metavar="GIB",
        help="For all processes of the run on this host. [default: 9/10 of what it allows]",
    ),
)


def _host(joins: bool = False, engine: bool = True) -> Decorator:
    return _together(
        *[_engine] * engine,
        _resources,
        click.option("--scheduler", metavar="URL", required=joins, help="Run through this luigid."),
        click.option(
            "--patience",
            type=float,
            default=120,
            metavar="SECONDS",
            help="How long luigid may be away. [default: 120]",
        ),
        click.option(
            "--time-limit",
            type=click.FloatRange(0, min_open=True),
            metavar="MINUTES",
            help="Then hand back the running tasks, and exit 1.",
        ),
    )


def _commands() -> ModuleType:
    context = click.get_current_context()
    context.with_resource(
        lazy.progress.working(_DOING.get(context.info_name or "", "reading and writing files"))
    )
    return lazy.commands


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="ibpbridge")
def ibpbridge() -> None:
    """Exact integration-by-parts reduction of Feynman integrals.

    JOB is a job file, a Kira folder or a Kira jobs file. The exit status is 0 for a complete, checked result,
    2 for bad input, and 1 for any other failure.
    """
    if click.get_current_context().invoked_subcommand in (
        "reduce",
        "deq",
        "solve",
        "worker",
        "masters",
        "plan",
        "dlog",
    ):
        import_unconfigured_luigi()


@ibpbridge.command()
@_together(_job, _targets, _out, _masters, _cut, _point, _series, _basis)
@_path("--from", "source", "DIR", "With --basis: convert this finished run instead of reducing again.")
@_host()
def reduce(**options: Any) -> None:
    """Reduce the job's targets to master integrals."""
    _commands().reduce(differential_equations=False, **options)


@ibpbridge.command()
@_together(_job, _out, _masters, _cut, _point, _basis, _host())
def deq(**options: Any) -> None:
    """Derive differential equations, of the masters or a basis."""
    _commands().reduce(differential_equations=True, targets=None, source=None, **options)


@ibpbridge.command()
@click.argument("system", type=_PATH)
@_path("--targets", "targets", "FILE", "A list of the unknowns that are wanted.")
@_together(_out, _point, _host())
def solve(**options: Any) -> None:
    """Solve a sparse linear system with parameters."""
    _commands().solve(**options)


@ibpbridge.command()
@_folder
@click.option("--format", "form", type=click.Choice(list(SUFFIXES)), default="json", show_default=True)
@_point
@_path("--output", "output", "FILE", "In place of standard output.")
@click.option("--unchecked", is_flag=True, help="Also write a result that its check could not decide.")
@click.option("--apart", is_flag=True, help="Write partial fractions. The options below serve it.")
@_host(engine=False)
def export(**options: Any) -> None:
    """Write a finished result, or its value at a point."""
    if options["apart"]:
        import_unconfigured_luigi()
    _commands().export(**options)


@ibpbridge.command()
@_together(_job, _targets, _masters, _cut, _engine, _resources)
def masters(**options: Any) -> None:
    """List the masters of the whole top sector, one a line."""
    _commands().masters(**options)


@ibpbridge.command()
@_folder
def verify(folder: Path) -> None:
    """Recheck a finished result by a second method."""
    _commands().verify(folder)


@ibpbridge.command()
@_folder
@click.option("--details", is_flag=True, help="Show where unexpected errors arose.")
def status(folder: Path, details: bool) -> None:
    """Show how far a run is, and why any step failed."""
    _commands().status(folder, details)


@ibpbridge.command()
@_together(_job, _targets, _masters, _cut, _point, _series, _basis, _engine, _resources)
@_path("--out", "out", "DIR", "The run folder. [default: a cache, from which `reduce` takes the work]")
def plan(**options: Any) -> None:
    """Print a reduction's masters, and its expected probes, time, memory and size."""
    _commands().plan(**options)


@ibpbridge.command()
@_together(_job, _targets, _out, _masters, _cut, _point, _series, _basis, _engine)
@click.option("--workers", type=click.IntRange(1), required=True, metavar="N", help="Cores, on any nodes.")
@click.option("--time-limit", type=click.IntRange(1), required=True, metavar="MINUTES", help="Of the job.")
@click.option("--sbatch", multiple=True, metavar="OPTION", help="Passed on, as in --sbatch=--partition=long.")
def submit(**options: Any) -> None:
    """Submit a reduction to Slurm, and print the job's number.

    The same command goes on after the time limit or a cancellation.
    """
    _commands().submit(**options)


@ibpbridge.command()
@_together(_folder, _host(joins=True))
def worker(**options: Any) -> None:
    """Join a run from another host.

    It may start before the run does, and stays until the run is complete.
    """
    _commands().worker(**options)


@ibpbridge.command()
@_together(_job, _cut, _engine)
@_path("--output", "output", "FILE", "The basis file to write, in place of standard output.")
@click.option(
    "--budget",
    type=click.IntRange(1, 10**7),
    default=180,
    metavar="SECONDS",
    help="Processor time for each sector. [default: 180]",
)
@_workers
def dlog(**options: Any) -> None:
    """Find a basis of dlog integrals."""
    _commands().dlog(**options)


@ibpbridge.command("singular-path")
def singular_path() -> None:
    """Print the folder of the Singular library."""
    print(folder())


@ibpbridge.command("singular-script")
@_together(_job, _targets, _cut)
def singular_script(**options: Any) -> None:
    """Print a Singular script that defines the job's family."""
    _commands().singular_script(**options)


def _dispatch() -> int:
    try:
        return int(ibpbridge.main(prog_name="ibpbridge", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        raise KeyboardInterrupt from None


def main() -> None:
    """The console script."""
    run_command(_dispatch)
