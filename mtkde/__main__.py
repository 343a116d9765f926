"""`python -m mtkde`, the same as the `mtkde` command."""

from mtkde.cli.main import main

if __name__ == "__main__":
    main()
