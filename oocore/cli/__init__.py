"""The command line. It parses arguments and calls the public interface, which loads when a command runs."""


def main() -> None:
    from oocore.cli.app import app

    app()
