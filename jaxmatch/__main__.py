"""`python -m jaxmatch`."""

from jaxmatch.cli import main

if __name__ == "__main__":
    main()
