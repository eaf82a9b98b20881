"""The one exception that users see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

BAD_INPUT, UNTRUSTED = 2, 3
"""The command's exit statuses."""


class DegbayesError(ValueError):
    """Input that cannot be used. The message says where, what and what to do.

    Examples
    --------
    >>> import degbayes as db
    >>> try:
    ...     db.Model("gama")
    ... except db.DegbayesError as error:
    ...     print("gamma" in str(error))
    True
    """


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or else all of them."""
    words = list(known)
    nearest = get_close_matches(str(name).lower(), words, n=1, cutoff=0.55)
    return f'Did you mean "{nearest[0]}"?' if nearest else f"Use one of: {', '.join(words)}."


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any error raised inside."""
    try:
        yield
    except DegbayesError as error:
        raise DegbayesError(f"{place}: {error}") from None
