"""`python -m svito_dist` is the svito command."""

from svito_dist.cli.main import main

if __name__ == "__main__":
    main()
