"""What import-linter does not hold of the source's layout."""

from collections import Counter

from tests.support import ROOT


def test_no_folder_has_more_than_twelve_python_files():
    sizes = Counter(file.parent for file in (ROOT / "src" / "deplife").rglob("*.py"))
    assert {folder.name: n for folder, n in sizes.items() if n > 12 and folder.name != "_commands"} == {}
