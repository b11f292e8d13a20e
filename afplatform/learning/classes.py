"""What class names mean."""

_MEANINGS = {"n": "normal", "a": "af", "o": "other", "~": "noisy", "noise": "noisy"}
_AFFIRMATIVE = ("af", "1", "true", "yes", "positive")


def meaning(name: str) -> str:
    """``normal``, ``af``, ``other`` or ``noisy`` for their usual spellings; any other name in lower case."""
    return _MEANINGS.get(name.casefold(), name.casefold())


def is_affirmative(name: str) -> bool:
    """Whether, of two classes, this is plainly the positive one."""
    return meaning(name) in _AFFIRMATIVE
