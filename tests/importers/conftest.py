import io
import zipfile
from pathlib import Path

import pytest


@pytest.fixture
def imported(invoke, write, tmp_path):
    """The lines of the scenario, or if the file is refused, the message."""

    def imported(kind, content, *options):
        out = write("kept", "out.scn")
        result = invoke("import", kind, write(content, "in"), "--out", out, *options)
        assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out.scn"]
        if result.exit_code:
            assert (result.exit_code, out.read_text()) == (2, "kept")
            return result.stderr
        return out.read_text().splitlines()

    return imported


@pytest.fixture
def told(invoke):
    """What an import says of itself."""

    def told(kind, content, *options):
        result = invoke("import", kind, "-", "--out", "-", *options, input=content)
        assert result.exit_code == 0, result.stderr
        return result.stderr

    return told


@pytest.fixture
def cases():
    return Path(__file__).with_name("cases")


@pytest.fixture
def zipped():
    def zipped(members):
        with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return data.getvalue()

    return zipped


@pytest.fixture
def workbook():
    """An .xlsx file, from each sheet's rows."""
    from openpyxl import Workbook

    def workbook(**sheets):
        book = Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(data := io.BytesIO())
        return data.getvalue()

    return workbook
