"""`python -m workflows` is the `resmatch` command."""

from workflows.cli import main

main()
