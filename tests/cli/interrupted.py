"""Runs a command in a process of its own, and sends it a real signal at a chosen moment."""

import os
import signal
import subprocess
import sys

# At the chosen call of the function `moment`, the command says "now" and waits until it has been signalled.
_DRIVER = """
import pkgutil, signal, sys
from oocore.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
moment, calls = sys.argv.pop(1), int(sys.argv.pop(1))
owner, _, name = moment.rpartition(".")
owner = pkgutil.resolve_name(owner)
function = getattr(owner, name)

def announced(*arguments, **keywords):
    global calls
    calls -= 1
    if calls == 0:
        print("now", flush=True)
        sys.stdin.read()
    return function(*arguments, **keywords)

setattr(owner, name, announced)
main()
"""


def interrupted(script, *arguments, number=signal.SIGINT, wait=None, **environment):
    """The exit code and the standard error of a script that is signalled after its first line of output."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with subprocess.Popen(command, env=os.environ | environment, text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "now\n", process.stderr.read()
            if wait is not None:
                wait()
            process.send_signal(number)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    return process.returncode, errors


def interrupted_command(moment, calls, *words, **options):
    return interrupted(_DRIVER, moment, calls, *words, **options)
