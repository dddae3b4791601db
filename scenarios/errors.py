"""The error that a user's mistake raises."""


class InputError(ValueError):
    """Bad input. Each problem says where it is, what is wrong and what to do about it."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)
