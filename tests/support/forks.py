"""Runs the command in a real process, forked from one that has done the collector's imports.

Those take over a second, and the tests start about a hundred collectors.
"""

import multiprocessing
import os
import sys

AVAILABLE = "forkserver" in multiprocessing.get_all_start_methods()
PRELOADED = ["robust_ldp.cli.program", "robust_ldp.server.service", "uvicorn", "psycopg"]


class Fork:
    """It has the methods of `subprocess.Popen` that the tests use."""

    def __init__(self, arguments, folder, environment, log):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
        self._process = context.Process(target=_run, args=(arguments, folder, environment, log))
        self._process.start()

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, f"still running after {timeout} s"
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self._process.pid, number)

    def kill(self):
        self._process.kill()


def _run(arguments, folder, environment, log):
    from robust_ldp.cli import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    with open(log, "a") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    sys.argv = ["robust-ldp", *arguments]
    main()
