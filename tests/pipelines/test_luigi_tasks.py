"""The tasks under Luigi's own worker."""

import luigi
import luigi.scheduler
import luigi.worker
from families import EXAMPLES

from ibpbridge.pipelines import Reduce
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.tasks import Run, names_of, step_of, task_of
from ibpbridge.records import Step


def test_the_scheduler_learns_every_edge(tmp_path):
    scheduler, task = luigi.scheduler.Scheduler(), Reduce(job=str(EXAMPLES / "box.yaml"), out=str(tmp_path))
    with luigi.worker.Worker(scheduler, no_install_shutdown_handler=True) as worker:
        assert worker.add(task)
        assert worker.run()
    page = scheduler.dep_graph(task.task_id)
    steps = {name: step_of(each["name"], each["params"].get("key", "")) for name, each in page.items()}
    shown = {
        (steps[name], steps[need]) for name in page.keys() - {task.task_id} for need in page[name]["deps"]
    }
    logs = RunFolder(tmp_path).store.logs()
    assert shown == {(step, need) for step, log in logs.items() for wave in log.waves for need in wave}
    assert task.complete()


def test_our_workers_and_luigis_mean_the_same_task(tmp_path):
    folder, probe = RunFolder.create(tmp_path, "toy", {}), Step("Probe", (3, 0, 12))
    pairs = {probe: task_of(probe, folder, "flint"), Step("Run"): Run(run_id=folder.label, begun_by="me")}
    for step, task in pairs.items():
        params = task.to_str_params(only_significant=True)
        expected = {"task_id": task.task_id, "family": task.task_family, "module": task.task_module}
        assert names_of(step, folder.label, "me") == expected | {"params": params}
