"""`farfield predict`"""


def predict() -> None:
    raise NotImplementedError
