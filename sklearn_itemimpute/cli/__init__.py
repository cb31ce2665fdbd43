"""The ``itemimpute`` command. This needs the ``cli`` extra."""

from sklearn_itemimpute.cli._main import main

__all__ = ["main"]
