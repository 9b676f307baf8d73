"""pescrow as its users run it: in processes of its own."""

import os
import subprocess
import sys
from contextlib import contextmanager

PESCROW = [sys.executable, "-m", "pescrow"]


def pescrow(*arguments, cwd=None, code=0, **environment):
    command, env = [*PESCROW, *map(str, arguments)], os.environ | environment
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == code, done.stdout + done.stderr
    return done


@contextmanager
def server(*command):
    """A server process, and the address that ends the first line it prints."""
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def serve(folder):
    return server(*PESCROW, "serve", folder, "--listen", "127.0.0.1:0")
