"""Calls to Luigi's scheduler, the embedded one or `luigid`, that do not depend on the user's settings."""

import contextlib
import http.client
import json
import os
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from luigi.metrics import MetricsCollectors
from luigi.rpc import URLLibFetcher
from luigi.scheduler import Scheduler

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.scheduling.progress import Say
from ibpbridge.pipelines.storage.execution import worker_name

_FIRST_PATIENCE = _CALL_TIMEOUT = 10.0
# Luigi fills whatever is not given, and resources that are empty, from the user's settings.
_LIMITS = "retry_delay remove_delay worker_disconnect_delay disable_window retry_count disable_hard_timeout"
_SWITCHES = "batch_emails record_task_history prune_on_get_work pause_enabled send_messages"
_EMBEDDED = {
    **dict.fromkeys(f"{_LIMITS} disable_persist max_shown_tasks max_graph_nodes".split(), 10**9),
    **dict.fromkeys(f"{_SWITCHES} stable_done_cooldown_secs".split(), False),
} | {"resources": {"ibpbridge": 1}, "state_path": os.devnull, "metrics_collector": MetricsCollectors.none}


class Connection:
    """One worker's. While `luigid` is away calls give None, and after `patience` seconds they raise."""

    def __init__(self, url: str | None, processes: int, patience: float, say: Say) -> None:
        self.url, self.processes = url and _checked(url), processes
        self._embedded = None if url else Scheduler(**_EMBEDDED)
        self.name = f"ibpbridge-{worker_name()}-{os.urandom(2).hex()}"
        self.away_since: float | None = None
        self._patience, self._say = min(patience, _FIRST_PATIENCE), say  # a wrong address should show soon
        while not self.call("ping", lambda _: True, worker=self.name):
            time.sleep(0.2)
        self._patience = patience

    def call(self, method: str, read: Callable[[Any], Any] = lambda _: None, **arguments: Any) -> Any:
        """A method of `luigi.scheduler.Scheduler`, whose reply `read` takes apart. Only `ping` is retried."""
        if self._embedded:
            return read(getattr(self._embedded, method)(**arguments))
        if self.away_since and method != "ping":
            return None
        begun, request = time.monotonic(), {"data": json.dumps(arguments)}
        try:  # `RemoteScheduler` would retry for a minute, while nobody looked after the running steps
            page = URLLibFetcher().fetch(f"{self.url}/api/{method}", request, _CALL_TIMEOUT)
            reply = read(json.loads(page)["response"])
        except (OSError, http.client.HTTPException) as error:
            return self._miss(begun, getattr(error, "reason", error))
        except (ValueError, LookupError, TypeError, AttributeError):
            return self._miss(begun, "its answer is not Luigi's")
        if self.away_since:
            self.away_since = None
            self._say("The scheduler answers.")
        return reply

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
    with contextlib.suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts.geturl().rstrip("/")
    raise InputError(f"--scheduler: expected an address like http://localhost:8082, found {url}")
