"""Ctrl-C ends the command quietly, whatever it is loading."""

import subprocess
import sys

import pytest

INTERRUPTED = """
import runpy, signal, sys

class Interrupter:
    def find_spec(self, name, path, target=None):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as interrupt:
                raise {raised}

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
sys.argv = "robust-ldp plan --epsilon 1 --corrupt 0 --domain-size 4".split()
runpy.run_module("robust_ldp", run_name="__main__")
"""


def interrupted(module, raised):
    code = INTERRUPTED.format(module=module, raised=raised)
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("module", "raised"),
    [
        ("robust_ldp.core.checks", "interrupt"),
        ("typer", "interrupt"),
        ("numpy", "ImportError('initialization failed') from interrupt"),
    ],
)
def test_ctrl_c_during_start_up_prints_nothing(module, raised):
    done = interrupted(module, raised)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


def test_a_broken_library_is_not_taken_for_ctrl_c():
    done = interrupted("typer", "ImportError('broken') from OSError()")
    assert done.returncode == 1
    assert "ImportError: broken" in done.stderr
