"""`fastmucogarch check`."""

from .inputs import Arguments, chosen_model


def run(arguments: Arguments) -> None:
    print(chosen_model(arguments).conditions())
