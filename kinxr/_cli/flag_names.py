"""Messages name Python's options. On the command line, say which flags those are."""


def flag(option: str) -> str:
    return "--column" if option == "columns" else "--" + option.replace("_", "-")


def in_flags(advice: BaseException | str) -> str:
    """An error's or a warning's message, followed by the flags for the options that it carries.

    An error that only adds a place to another, such as a file's name, takes that one's options.
    """
    cause: object = advice
    while cause is not None and not getattr(cause, "options", ()):
        cause = getattr(cause, "__context__", None)
    flags = ", ".join(map(flag, getattr(cause, "options", ())))
    return f"{advice} [on the command line: {flags}]" if flags else str(advice)
