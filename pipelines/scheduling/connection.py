"""Calls to Luigi's scheduler, the embedded one or `luigid`, that do not depend on the user's settings."""

import getpass
import http.client
import os
import socket
import time
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import urlsplit

from luigi.configuration import LuigiTomlParser, get_config
from luigi.metrics import MetricsCollectors
from luigi.rpc import RemoteScheduler, RPCError
from luigi.scheduler import Scheduler

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.scheduling.progress import Say
from ibpbridge.pipelines.storage.execution import worker_name

_FIRST_PATIENCE = _CALL_TIMEOUT = 10.0
_RETRIES = "rpc-retry-attempts", "rpc-log-retries"
_LIMITS = "retry_delay remove_delay worker_disconnect_delay disable_window retry_count disable_hard_timeout"
_MORE_LIMITS = "disable_persist max_shown_tasks max_graph_nodes"
_SWITCHES = "batch_emails record_task_history prune_on_get_work pause_enabled send_messages"


class Connection:
    """One worker's. While `luigid` is away calls give None, and after `patience` seconds they raise."""

    def __init__(self, url: str | None, processes: int, patience: float, say: Say) -> None:
        self.url, self.processes = url and _checked(url), processes
        self.name = f"ibpbridge-{worker_name()}-{os.urandom(2).hex()}"
        self.away_since: float | None = None
        self._scheduler = _remote(self.url, _CALL_TIMEOUT) if self.url else _embedded()
        self._patience, self._say = min(patience, _FIRST_PATIENCE), say  # a wrong address should show soon
        while not self.register():
            time.sleep(0.2)
        self._patience = patience

    def register(self, run_id: str = "") -> bool:
        """The only call that is tried while the scheduler is away."""
        info = {"host": socket.gethostname(), "pid": os.getpid(), "process_space": host.process_space()}
        info |= {"workers": self.processes, "username": _user(), "run_id": run_id}
        return bool(self._call("add_worker", lambda _: True, worker=self.name, info=info))

    def hurry(self) -> None:
        """For the last calls of a worker, which must neither linger nor raise."""
        if self.url:
            self._scheduler, self._patience, self._say = _remote(self.url, 1.0), float("inf"), lambda _: None

    def call(self, method: str, read: Callable[[Any], Any] = lambda _: None, **arguments: Any) -> Any:
        """A method of `luigi.scheduler.Scheduler`. `read` takes its reply apart."""
        return None if self.away_since else self._call(method, read, **arguments)

    def _call(self, method: str, read: Callable[[Any], Any], **arguments: Any) -> Any:
        begun = time.monotonic()
        try:
            reply = read(getattr(self._scheduler, method)(**arguments))
        except (RPCError, OSError, http.client.HTTPException) as error:
            cause = getattr(error, "sub_exception", None) or error
            self._miss(begun, getattr(cause, "reason", cause))
        except (ValueError, LookupError, TypeError, AttributeError):
            if not self.url:
                raise
            self._miss(begun, "its answer is not Luigi's")
        else:
            if self.away_since:
                self._say("The scheduler answers.")
            self.away_since = None
            return reply
        return None

    def _miss(self, begun: float, cause: object) -> None:
        if not self.away_since:
            self.away_since = begun
            self._say(f"The scheduler does not answer ({cause}); waiting for it.")
        if (seconds := time.monotonic() - self.away_since) >= self._patience:
            raise ReductionError(
                f"cannot reach the scheduler at {self.url} for {seconds:.0f} s ({cause}); "
                "is luigid running there? Finished steps are kept"
            )


def _checked(url: str) -> str:
    url = url if "://" in url else f"http://{url}"
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--scheduler: expected an address like http://localhost:8082, found {url}")
    return url


def _remote(url: str, timeout: float) -> Any:
    """Luigi would retry for a minute, during which nobody looked after the running steps."""
    config = get_config()

    def configure(values: Iterable[Any]) -> None:
        for name, value in zip(_RETRIES, values, strict=True):
            if isinstance(config, LuigiTomlParser):
                config.set("core", name, value)
            else:
                config.set("core", name.replace("-", "_"), str(value))

    before = [config.getint("core", _RETRIES[0], 3), config.getboolean("core", _RETRIES[1], True)]
    configure([1, False])
    try:
        return RemoteScheduler(url, timeout)
    finally:
        configure(before)


def _embedded() -> Any:
    """Luigi fills whatever is not given, and resources that are empty, from the user's settings."""
    return Scheduler(
        resources={"ibpbridge": 1},
        state_path=os.devnull,
        stable_done_cooldown_secs=0,
        metrics_collector=MetricsCollectors.none,
        **dict.fromkeys(f"{_LIMITS} {_MORE_LIMITS}".split(), 10**9),
        **dict.fromkeys(_SWITCHES.split(), False),
    )


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return ""
