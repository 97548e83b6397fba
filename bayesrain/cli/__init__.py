"""The `bayesrain` command: thin wrappers over the Python interface."""

from bayesrain.cli.app import build_app, main

__all__ = ["build_app", "main"]
