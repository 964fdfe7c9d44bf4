import pytest

import herdabm as hb


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Save text or a table, and give the path."""
    path = tmp_path_factory.mktemp("data") / "data.csv"

    def saved(content, **options):
        text = content if isinstance(content, str) else content.to_csv(**{"index": False} | options)
        path.write_bytes(text.encode())
        return path

    return saved


@pytest.fixture
def refusal():
    """The message with which a reader refuses a file."""

    def refusal(path, reader=hb.read_prices, **options):
        with pytest.raises(ValueError) as caught:
            reader(path, **options)
        return str(caught.value).removeprefix(f"{path}: ")

    return refusal
