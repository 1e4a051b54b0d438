"""`python -m sionna_harq` is the `sionna-harq` command."""

from sionna_harq.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
