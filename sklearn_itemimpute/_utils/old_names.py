"""Steer users from an old name to its successor, without a warning and without removing it."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    # Editors and type checkers then strike the name through, and show the advice (PEP 702).
    from typing_extensions import deprecated as old_name
else:

    def old_name(advice: str) -> Any:
        """Mark a class or a function. Lists of choices and messages then leave it out."""

        def mark(thing: Any) -> Any:
            thing.__deprecated__ = advice
            return thing

        return mark


def is_old_name(thing: Any) -> bool:
    """Say whether this very class or function, not a parent, is marked with ``old_name``."""
    return "__deprecated__" in vars(thing)


__all__ = ["is_old_name", "old_name"]
