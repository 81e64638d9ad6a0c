"""`python -m deepc_fast` is the `deepc-fast` command."""

from .cli import main

if __name__ == "__main__":
    main()
