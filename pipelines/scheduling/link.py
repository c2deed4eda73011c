"""Talking to Luigi's scheduler, the embedded one or `luigid`.

The scheduler decides who runs which task, and shows it on its page. It is never believed about anything else:
what is done is read from the run folder, and a task that it hands out is only looked up among our own offers.
So it may lose its state at any time, and it needs no configuration.
"""

import getpass
import http.client
import os
import socket
import time
from collections.abc import Callable, Collection, Iterable
from typing import Any
from urllib.parse import urlsplit

from luigi.rpc import RemoteScheduler, RPCError
from luigi.scheduler import DONE, FAILED, PENDING, RUNNING, Scheduler
from luigi.scheduler import scheduler as SchedulerSettings

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.storage.execution import worker_name
from ibpbridge.pipelines.tasks import step_of
from ibpbridge.records import Step

SILENCE = 20.0  # seconds without a ping, on the scheduler's clock, after which a worker counts as dead
_FIRST_PATIENCE = 10.0
_CALL_TIMEOUT = 10.0


class Outage(Exception):
    """The scheduler did not answer, and may yet come back."""


class _SingleAttempt(RemoteScheduler):  # type: ignore[misc]
    """Luigi's retries would stall the loop that looks after the running steps."""

    def __init__(self, url: str) -> None:
        super().__init__(url, connect_timeout=_CALL_TIMEOUT)
        self._rpc_retry_attempts, self._rpc_log_retries = 1, False


def checked_url(url: str) -> str:
    url = url if "://" in url else f"http://{url}"
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--scheduler: expected an address like http://localhost:8082, found {url}")
    return url


class Link:
    """One worker's connection. Calls raise Outage, and ReductionError after `patience` seconds of it."""

    def __init__(self, url: str | None, processes: int, patience: float) -> None:
        self.url = url and checked_url(url)
        self.name = f"ibpbridge-{worker_name()}-{os.urandom(2).hex()}"
        self._processes, self._patience = processes, patience
        self._down_since: float | None = None
        self._scheduler = _SingleAttempt(self.url) if self.url else _embedded_scheduler()

    def connect(self) -> None:
        """A wrong address should show soon, so the first contact has less patience."""
        patience, self._patience = self._patience, min(self._patience, _FIRST_PATIENCE)
        while True:
            try:
                self.register()
                break
            except Outage:
                time.sleep(0.2)
        self._patience = patience

    def hurry(self) -> None:
        """For the last calls of a worker that was told to stop."""
        self._scheduler._connect_timeout = 1.0

    def register(self) -> None:
        details = {"host": socket.gethostname(), "pid": os.getpid(), "process_space": host.process_space()}
        self._call("add_worker", self.name, details | {"workers": self._processes, "username": _user()})

    def ping(self) -> None:
        self._call("ping", worker=self.name)

    def offer(self, task: Any, priority: float) -> None:
        self._add(task, PENDING, runnable=True, priority=priority, deps=[])

    def show_waiting(self, task: Any, needs: Iterable[Any]) -> None:
        self._add(task, PENDING, deps=[needed.task_id for needed in needs])

    def claim(self, task: Any, needs: Iterable[Any] = ()) -> None:
        self._add(task, RUNNING, deps=[needed.task_id for needed in needs])

    def finish(self, task: Any, needs: Iterable[Any] | None = None) -> None:
        self._add(task, DONE, deps=None if needs is None else [needed.task_id for needed in needs])

    def fail(self, task: Any, cause: str) -> None:
        self._add(task, FAILED, expl=cause)

    def release(self, task_id: str, worker: str | None = None) -> None:
        """Only a task's own worker can let go of it, and only by failing; we speak for a dead one."""
        for status in (FAILED, PENDING):
            self._call("add_task", task_id=task_id, status=status, runnable=False, worker=worker or self.name)

    def show(self, task: Any, message: str, percentage: int) -> None:
        self._call("set_task_status_message", task.task_id, message)
        self._call("set_task_progress_percentage", task.task_id, percentage)

    def next_task(self, held: Collection[str]) -> str | None:
        def task_id(reply: Any) -> str | None:
            return None if reply["task_id"] is None else str(reply["task_id"])

        arguments = {"worker": self.name, "host": socket.gethostname(), "current_tasks": list(held)}
        found: str | None = self._call("get_work", read=task_id, **arguments)
        return found

    def survey(self, label: str) -> set[Step] | None:
        """Frees the tasks of the run's dead workers, and returns the steps that other, live ones hold.

        None if the scheduler has forgotten us. Luigi's own takeover would need up to 17 minutes.
        """

        def read(workers: Any) -> tuple[set[Step], list[tuple[str, str]]] | None:
            own: Any = next((worker for worker in workers if worker["name"] == self.name), {})
            if "process_space" not in own:
                return None
            alive, orphans = set(), []
            for worker in (worker for worker in workers if worker is not own):
                ended = host.has_ended(worker.get("process_space"), worker.get("pid"))
                dead = ended or own["last_active"] - worker["last_active"] > SILENCE
                for task_id, task in worker["running"].items():
                    if task["params"].get("run_id") == label:
                        if dead:
                            orphans.append((task_id, worker["name"]))
                        else:
                            alive.add(step_of(task["name"], task["params"].get("key", "")))
            return alive, orphans

        found = self._call("worker_list", read=read)
        if found is None:
            return None
        for task_id, worker in found[1]:
            self.release(task_id, worker)
        return set(found[0])

    def _add(self, task: Any, status: str, runnable: bool = False, **fields: Any) -> None:
        self._call(
            "add_task",
            task_id=task.task_id,
            status=status,
            runnable=runnable,
            worker=self.name,
            family=task.task_family,
            module=task.task_module,
            params=task.to_str_params(only_significant=True),
            **fields,
        )

    def _call(self, method: str, *values: Any, read: Callable[[Any], Any] | None = None, **named: Any) -> Any:
        begun = time.monotonic()
        try:
            reply = getattr(self._scheduler, method)(*values, **named)
            reply = read(reply) if read else reply
        except (RPCError, OSError, http.client.HTTPException) as error:
            cause = getattr(error, "sub_exception", None) or error
            raise self._outage(begun, str(getattr(cause, "reason", cause))) from None
        except (ValueError, LookupError, TypeError, AttributeError):
            if not self.url:
                raise
            raise self._outage(begun, "its answer is not Luigi's") from None
        self._down_since = None
        return reply

    def _outage(self, begun: float, cause: str) -> Exception:
        self._down_since = self._down_since or begun
        seconds = time.monotonic() - self._down_since
        if seconds < self._patience:
            return Outage(cause)
        return ReductionError(
            f"cannot reach the scheduler at {self.url} for {seconds:.0f} s ({cause}); "
            "is luigid running there? Finished steps are kept"
        )


def _embedded_scheduler() -> Any:
    """Luigi fills whatever is not given, and resources that are empty, from the user's configuration."""
    defaults = {name: parameter._default for name, parameter in SchedulerSettings.get_params()}
    return Scheduler(resources={"ibpbridge": 1}, **defaults | {"stable_done_cooldown_secs": 0})


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return ""
