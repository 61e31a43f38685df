"""`python -m crpa_model` is the `crpa` command."""

from crpa_model.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
