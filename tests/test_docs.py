from docs.generate import pages


def test_the_generated_pages_are_up_to_date():
    for path, text in pages().items():
        assert path.read_text() == text, f"run `make docs` to renew {path.name}"
