"""Time a whole process, as a user waits for it."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

PLANNER = str(Path(sys.executable).with_name("planner"))
YARDSTICK = [sys.executable, "-c", "import numpy, yaml, networkx; from pydantic import BaseModel"]
OCTAVE = ["octave", "--no-gui", "--quiet", "--eval"]


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def measure(command: Sequence[str], *, rounds: int = 1, patience: float = 90) -> Run | None:
    """The median of some runs. None if one takes longer than `patience` seconds."""
    runs = []
    for _ in range(rounds):
        with tempfile.TemporaryFile("w+") as output:
            start = time.perf_counter()
            process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
            timer = threading.Timer(patience, process.kill)
            timer.start()
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            timer.cancel()
            if seconds >= patience:
                return None
            if status:
                raise RuntimeError(f"{command[:3]} failed")
            output.seek(0)
            runs.append(Run(seconds, usage.ru_maxrss / 1024, output.read()))
    return runs[-1]._replace(seconds=statistics.median(run.seconds for run in runs))


def has_octave() -> bool:
    if not shutil.which("octave"):
        return False
    return subprocess.run([*OCTAVE, "pkg load queueing"], capture_output=True, check=False).returncode == 0
