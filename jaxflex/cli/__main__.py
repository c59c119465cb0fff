"""`python -m jaxflex.cli`."""

from jaxflex.cli import main

if __name__ == "__main__":
    main(prog_name="jaxflex")
