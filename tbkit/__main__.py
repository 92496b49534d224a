"""`python -m tbkit` is the `tbkit` command."""

from tbkit.cli import main

if __name__ == "__main__":
    main()
