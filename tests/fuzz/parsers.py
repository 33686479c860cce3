"""Fuzzes the parsers: anything but a result or an InputError is a fault.

python -m tests.fuzz.parsers TARGET [CPU_SECONDS [libFuzzer's options]]

It carries on past a fault, and keeps one input for each in build/fuzz, beside the corpus for the next run.
"""

import ast
import os
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from tests.fuzz import seeds

LIMITS = ["-max_len=1000", "-mutate_depth=1", "-timeout=20", "-rss_limit_mb=1500", "-verbosity=0"]
_OFFICE = "urn:oasis:names:tc:opendocument:xmlns:%s:1.0"
_XLSX = {
    "_rels/.rels": '<Relationships><Relationship Target="xl/workbook.xml" Type="http://schemas.openxmlformats.org/'
    'officeDocument/2006/relationships/officeDocument"/></Relationships>',
    "xl/workbook.xml": '<workbook xmlns:r="r"><sheets><sheet name="S" r:id="1"/></sheets>'
    '<calcPr fullCalcOnLoad="1"/></workbook>',
    "xl/_rels/workbook.xml.rels": '<Relationships><Relationship Id="1" Target="worksheets/s.xml" Type="http://'
    'schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>',
    "xl/styles.xml": "<styleSheet><fonts><font/><font><strike/></font></fonts><cellXfs><xf/>"
    '<xf numFmtId="9" fontId="1"/><xf numFmtId="14"/></cellXfs></styleSheet>',
}
_ODS = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<manifest/>"}


def as_file(data, folder):
    path = folder / ("in.json" if data.startswith(b"{") else "in")
    path.write_bytes(data)
    return path


def as_cells(data, _):
    return data.decode(errors="replace").split("\n")


def as_workbook(data, folder):
    """Only the sheet is changed, as a change to the archive would merely break its checksum."""
    members = _XLSX | {"xl/worksheets/s.xml": data}
    if data.startswith(b"<table"):
        spaces = " ".join(f'xmlns:{name}="{_OFFICE % name}"' for name in ("office", "table", "text"))
        members = _ODS | {"content.xml": b"<office:body %b>%b</office:body>" % (spaces.encode(), data)}
    with zipfile.ZipFile(folder / "in", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "in"


def book_readers():
    from deplife import io
    from deplife._files.reading.table import open_table
    from tests.files.books import COLUMNS

    def book(path, **options):
        with open_table(path, io.ReadOptions(**options), expect=COLUMNS, others="queried") as table:
            for batch in table.batches(COLUMNS):
                batch.kept()
        table.ledger.summary()

    def rejecting(path):
        book(
            path,
            rejects=path.with_name("rejects.csv"),
            totals="drop",
            hidden="drop",
            codes={"sex": "1:M,2:F"},
        )

    return [book, io.read, rejecting]


def cell_readers(*names):
    from deplife._files import arrow
    from deplife._files.cells import dates, numbers
    from deplife._files.cells.parsers import Parser
    from tests.files.books import COLUMNS

    def column(wanted, mark, order, cells):
        text = arrow.strings(cells)
        (dates if wanted.kind == "date" else numbers).evidence(text)
        parser = Parser(wanted, lambda: mark, lambda: order, tuple, dict)
        parser.form(text)
        assert len(parser(text).values) == len(cells)

    conventions = ((".", "mdy"), (",", "dmy"))
    return [partial(column, c, *own) for c in COLUMNS if c.name in names for own in conventions]


def table_readers():
    from deplife import life

    choices = ({}, {"column": "female"}, {"year": 2020}, {"column": "ultimate", "per": 1000}, {"holds": "mx"})
    return [
        *(partial(life.read_table, **choice) for choice in choices),
        *(partial(life.read_improvement_scale, **choice) for choice in choices[:2]),
    ]


def curve_readers():
    from deplife import life

    choices = ({}, {"column": "Euro"}, {"date": "2024-12-31"}, {"kind": "par"}, {"kind": "forward"})
    return [lambda path, choice=choice: life.read_curve(path, **choice).discount(1) for choice in choices]


def vine_readers():
    from deplife import copulas

    return [lambda path: repr(copulas.read_copula(path))]


class Target(NamedTuple):
    """`modules` are the paths under deplife whose branches guide the search and whose words it tries."""

    seeds: list[str]
    modules: str
    source: Callable
    readers: Callable


_TABLES = "life/_mortality/table_*"
TARGETS = {
    "text": Target(seeds.TEXT, "_files/grids/[del]* _files/reading/*", as_file, book_readers),
    "numbers": Target(
        seeds.NUMBERS,
        "_files/cells/*",
        as_cells,
        partial(cell_readers, "amount", "term", "escalation", "dead"),
    ),
    "dates": Target(seeds.DATES, "_files/cells/dates*", as_cells, partial(cell_readers, "birth")),
    "sheets": Target(seeds.SHEETS, "_files/grids/[sw]*", as_workbook, book_readers),
    "tables": Target(seeds.TABLES, f"{_TABLES} life/_mortality/plain*", as_file, table_readers),
    "society": Target(seeds.SOCIETY, f"{_TABLES} life/_mortality/society*", as_file, table_readers),
    "curves": Target(seeds.CURVES, "life/_books/curve* _base/interest*", as_file, curve_readers),
    "vines": Target(
        seeds.VINES, "copulas/_vines/[efsv]* copulas/_families/* _files/reading/toml*", as_file, vine_readers
    ),
}


@cache
def readers(target):
    return TARGETS[target].readers()


def check(target, data, folder, chosen=slice(None)):
    """The number of the target's readers that gave a result."""
    from deplife import DeplifeWarning, InputError

    source, results = TARGETS[target].source(data, folder), 0
    for reader in readers(target)[chosen]:
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DeplifeWarning)
            reader(source)
            results += 1
    return results


def words_of(files):
    """The words in the parsers' own strings and patterns, which coverage alone would never spell."""
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    terse = (
        text for text in texts if "|" in text or text.count(" ") < 3 or text.count(" ") > 10 > text.count(".")
    )
    return sorted({word.encode() for text in terse for word in re.findall(r"[^\W\d][\w-]{1,19}", text)})


def mutated(words, data, size, seed):
    """libFuzzer's own changes, or else changes to whole cells and lines, which keep a file readable."""
    import atheris

    rng, cells = random.Random(seed), [cell.encode() for cell in seeds.CELLS]
    if rng.random() < 0.15:
        return atheris.Mutate(data, size)
    reader, body = data[:1] if rng.random() < 0.8 else rng.randbytes(1), data[1:]
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        pattern, others = rng.choice(
            [
                (rb"(-?[\d.]+)", cells),
                (rb"(-?[\d.]+)", []),
                (rb"([A-Za-z_]+)", words),
                (rb"([^,;|\t\n<>=]+)", cells + words),
                (rb"(.*\n|<[^>]*>)", []),
            ]
        )
        parts = re.split(pattern, body)
        if len(parts) > 1:
            at, other = rng.randrange(1, len(parts), 2), rng.choice(others or parts[1::2])
            parts[at] = rng.choice([other] * 5 + [b"", parts[at] * 2, other + b" " + parts[at]])
        body = b"".join(parts)
    return (reader + body)[:size]


class Run:
    """An input's first byte chooses the reader."""

    def __init__(self, target, seconds, kept):
        self.target, self.seconds, self.kept = target, seconds, kept
        self.scratch, self.start = tempfile.TemporaryDirectory(), time.process_time()
        self.runs, self.results, self.faults = 0, 0, set()

    def __call__(self, data):
        reader = sum(data[:1]) % len(readers(self.target))
        try:
            self.results += check(self.target, data[1:], Path(self.scratch.name), slice(reader, reader + 1))
        except Exception as error:
            self.keep(error, data[1:])
        self.runs += 1
        if time.process_time() - self.start > self.seconds:
            print(
                f"{self.target}: {self.runs:,} inputs, {self.results:,} read, {len(self.faults)} faults",
                flush=True,
            )
            self.scratch.cleanup()
            os._exit(bool(self.faults))  # libFuzzer can stop only by the wall clock

    def keep(self, error, data):
        frames = traceback.extract_tb(error.__traceback__)
        last = next((frame for frame in reversed(frames) if "deplife" in frame.filename), frames[-1])
        if (fault := f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}") not in self.faults:
            self.faults.add(fault)
            (self.kept / fault).write_bytes(data)
            print(f"{fault}: {str(error)[:200]}\n  {data!r}", flush=True)


def main(target, seconds=180, *flags):
    import atheris

    import deplife

    package, own = Path(deplife.__file__).parent, TARGETS[target]
    files = [
        file
        for pattern in own.modules.split()
        for file in package.glob(f"{pattern}.py")
        if file.stem != "__init__"
    ]
    names = {
        file: ".".join(file.relative_to(package.parent).with_suffix("").parts)
        for file in package.rglob("*.py")
    }
    others = [name.removesuffix(".__init__") for file, name in names.items() if file not in files]
    with atheris.instrument_imports(include=["deplife"], exclude=others):
        readers(target)
        for file in files:
            __import__(names[file])
    from deplife._files.grids import workbook

    workbook.MAX_CELLS = 100_000  # a stray cell in the last row is allowed, and would take all the time
    deplife.set_threads(1)
    kept = Path("build/fuzz", target)
    (corpus := kept / "corpus").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(own.seeds):
        for reader in range(len(readers(target))):
            (corpus / f"seed-{number}-{reader}").write_bytes(bytes([reader]) + seed.encode())
    arguments = [target, str(corpus), *LIMITS, f"-artifact_prefix={kept}/", *flags]
    run = Run(target, float(seconds), kept)
    atheris.Setup(arguments, lambda data: run(data), custom_mutator=partial(mutated, words_of(files)))
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
