"""`farfield fit`"""


def fit() -> None:
    raise NotImplementedError
