"""Where the command line starts."""

from jaxrel.core.interrupts import stop_on_interrupt


def main() -> None:
    stop_on_interrupt()  # before the imports, which take long enough to be interrupted
    from jaxrel.app import cli

    cli.main()


if __name__ == "__main__":
    main()
