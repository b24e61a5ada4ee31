"""`python -m sblnet`, which is also what `torchrun -m sblnet` starts."""

from sblnet.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
