"""What a file leaves open, and the one message that asks all of it.

Any part of a reader may raise a `Question`. `ask` then reads on under each answer in turn, which
brings the later questions to light and gives the outcome of every answer.
"""

import shlex
from collections.abc import Callable, Iterable, Mapping
from textwrap import shorten
from typing import Any

from bayesrain.errors import InputError

#: Some options and their values. A list adds to what other answers give for its option.
type Answer = Mapping[str, Any]


class Question(InputError):
    """Something that only the user knows, with its possible answers, the likeliest first.

    If the first answer fails, the next that works is proposed, unless the order is `firm`: one
    column does not become the rain because the true one holds faulty values.
    """

    def __init__(self, text: str, answers: Iterable[Answer] = (), firm: bool = False) -> None:
        super().__init__(text)
        self.answers, self.firm = list(answers), firm


def joined(first: Answer, second: Answer) -> Answer:
    """The options of both, with their lists run together."""
    lists = {key: [*first.get(key, []), *new] for key, new in second.items() if type(new) is list}
    return {**first, **second, **lists}


def spelled(answer: Answer) -> str:
    """Options as they are typed in a shell."""
    words = []
    for name, value in answer.items():
        for each in value if isinstance(value, list | tuple) else [value]:
            words += [f"--{name.replace('_', '-')}", str(each)]
    return shlex.join(words)


def _follow(read: Callable[[Answer], str], given: Answer, depth: int) -> tuple[Answer, Any]:
    """The likeliest answers to what `given` leaves open, and the outcome or the error."""
    try:
        return {}, read(given)
    except Question as question:
        if not depth:
            return {}, question
        answer = question.answers[0]
        later, outcome = _follow(read, joined(given, answer), depth - 1)
        return joined(answer, later), outcome
    except InputError as error:
        return {}, error


def ask(question: Question, read: Callable[[Answer], str], command: str) -> InputError:
    """The error that lists `question` and all that follow it.

    `read` describes the outcome under some answers. `command` is what the user has given so far.
    """
    chosen: Answer = {}
    asked: list[tuple[str, list[tuple[Answer, Answer, Any]]]] = []
    while str(question) not in dict(asked):
        trials = [(a, *_follow(read, joined(chosen, a), 8)) for a in question.answers]
        trials.sort(key=lambda trial: not (question.firm or isinstance(trial[2], str)))
        asked.append((str(question), trials))
        chosen = joined(chosen, trials[0][0])
        try:
            read(chosen)
        except Question as further:
            question = further
        except InputError:
            break

    lines = ["The rain cannot be read until you settle what the files leave open."]
    for number, (text, trials) in enumerate(asked, 1):
        lines += ["", f"{number}. {text}"]
        for answer, later, outcome in trials:
            others = {key: value for key, value in later.items() if chosen.get(key) != value}
            result = outcome if isinstance(outcome, str) else f"fails: {shorten(str(outcome), 90)}"
            lines.append(f"     {spelled(joined(answer, others))}  ->  {result}")
    if not isinstance(failure := asked[-1][1][0][2], str):
        lines += ["", f"With the first answers, this is still wrong: {failure}"]
    in_python = ", ".join(f"{name}={value!r}" for name, value in chosen.items())
    lines += [
        "",
        "Check the first answer to each against what you know, and change any that is wrong in:",
        f"  {command} {spelled(chosen)}",
        "Add --save-layout FILE to keep the answers, and give any command --layout FILE next time.",
        f"In Python: {in_python}",
    ]
    return InputError("\n".join(lines))
