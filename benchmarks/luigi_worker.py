"""What Luigi's own worker costs beside ours, on the same tasks.

python benchmarks/luigi_worker.py JOB [--workers 2]
"""

import argparse
import os
import subprocess
import tempfile
import time

from local_scheduler import PROGRAMS


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job")
    parser.add_argument("--workers", default="2")
    options = parser.parse_args()
    task = "--module ibpbridge.pipelines ibpbridge.Reduce --local-scheduler --retcode-task-failed 1 --job"
    for program, arguments in ("ibpbridge", "reduce"), ("luigi", task):
        with tempfile.TemporaryDirectory() as out:
            command = [PROGRAMS / program, *arguments.split(), options.job, "--workers", options.workers]
            before, begun = sum(os.times()[2:4]), time.monotonic()
            subprocess.run([*command, "--out", out], check=True, capture_output=True)
            seconds, processor = time.monotonic() - begun, sum(os.times()[2:4]) - before
            tasks = len(os.listdir(f"{out}/steps"))
            print(f"{program:<10}{tasks} tasks, {seconds:.1f} s, {processor:.1f} CPU s")


if __name__ == "__main__":
    main()
