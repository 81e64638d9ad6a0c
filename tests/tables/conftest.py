import pytest

from deepc_fast import tables
from tests.tables import CUSTOMERS, deals


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "tables":
            item.add_marker(pytest.mark.filterwarnings("ignore::deepc_fast.tables.TableWarning"))


@pytest.fixture(scope="session")
def clean():
    """The model of `deals`."""
    return tables.fit(deals(), "price", "sold")


@pytest.fixture
def as_clean(clean):
    """Assert that a log gives the clean one's sensitivity and quotes. Return its model."""

    def check(log, customers=CUSTOMERS, factor=1, **options):
        model = tables.fit(log, "price", "sold", **options)
        assert model.sensitivity == pytest.approx(clean.sensitivity, rel=1e-4)
        expected = factor * tables.quote(clean, CUSTOMERS).price.to_numpy()
        assert tables.quote(model, customers).price.to_numpy() == pytest.approx(expected, rel=0.02)
        return model

    return check


@pytest.fixture
def file(tmp_path):
    """Write text, bytes or a frame, and return the path."""

    def write(content, name="table.csv"):
        content = content.to_csv(index=False) if hasattr(content, "to_csv") else content
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return write
