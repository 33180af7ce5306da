"""`farfield report`"""


def report() -> None:
    raise NotImplementedError
