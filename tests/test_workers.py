import os
import signal
import sys
import time

import pytest

import vertrace as vt
from support.commands import call
from vertrace._util.threads import process_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")


def test_a_killed_worker_fails_the_job_and_does_not_hang_it():
    def work(item):
        if item == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(3600 * (item == 0))
        return item

    assert process_map(work, [1, 2, 4], 2) == [1, 2, 4]
    with pytest.raises(vt.InputError, match=r"was killed.*more memory"):
        process_map(work, [0, 3], 2)


def test_workers_end_with_a_killed_parent(tmp_path):
    program = (
        "import os, time\n"
        "from vertrace._util.threads import process_map\n"
        "def work(item):\n"
        "    print(os.getpid(), flush=True)\n"
        "    if item: os.kill(os.getppid(), 9)\n"
        "    time.sleep(3600)\n"
        "process_map(work, [0, 1], 2)"
    )
    # This returns only once every process that holds its output has ended.
    done = call([sys.executable, "-c", program], tmp_path, check=False)
    assert done.returncode == -signal.SIGKILL
    assert done.stdout.split()
