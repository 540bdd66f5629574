import socket
import subprocess
import sys
from pathlib import Path


def run_together(*argument_lists):
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.sharded_run", *arguments],
            cwd=Path(__file__).parents[1],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for arguments in argument_lists
    ]
    try:
        return [process.communicate(timeout=300)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()


def test_four_devices_equal_one():
    (output,) = run_together(["4"])
    assert "equal on 4 devices in 1 process(es)" in output, output


def test_two_processes_equal_one():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for output in run_together(["1", address, "0"], ["1", address, "1"]):
        assert "equal on 2 devices in 2 process(es)" in output, output
