"""Asks the user for what the files do not tell."""

from collections.abc import Callable

ATTEMPTS = 5

Ask = Callable[[str], str]


def answer_to(ask: Ask, question: str, parse: Callable[[str], float]) -> float | None:
    """None if the user skips the question, or gives no usable answer."""
    complaint = ""
    for _ in range(ATTEMPTS):
        answer = ask(complaint + question).strip()
        if answer.lower() in ("", "skip"):
            break
        try:
            return parse(answer)
        except ValueError as error:
            complaint = f"{answer!r} {error}. "
    return None
