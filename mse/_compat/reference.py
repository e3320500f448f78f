"""`mse.reference`, as released in 0.1. It is now `mse.cli.reference`."""

from mse.cli.reference import main, page

__all__ = ["main", "page"]

if __name__ == "__main__":
    main()
