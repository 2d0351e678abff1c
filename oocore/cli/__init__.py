"""The command line. It parses arguments and calls the public interface, which loads when a command runs."""

from oocore.cli.interrupts import run_interruptibly


def main() -> None:
    run_interruptibly(_run)


def _run() -> None:
    from oocore.cli.app import app

    app()
