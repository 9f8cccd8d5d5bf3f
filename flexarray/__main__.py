"""`python -m flexarray` is the `flexarray` command."""

from flexarray.cli.commands import main

if __name__ == "__main__":
    main()
