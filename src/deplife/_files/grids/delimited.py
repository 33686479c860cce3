"""CSV and its relatives, cut into chunks at the ends of records so that threads can parse them.

pyarrow cuts each chunk into cells, and a column in a plain form becomes numbers, dates or labels at once. A
chunk with rows of uneven length goes through Python's csv module instead.
"""

import codecs
import csv
import gzip
import io
import re
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import islice

import pyarrow as pa
import pyarrow.csv as arrow_csv

from deplife._base.errors import InputError
from deplife._files import arrow
from deplife._files.cells import forms
from deplife._files.grids import dialect, encoding as _encoding, layout
from deplife._files.grids.grid import Block, Grid, Wanted
from deplife._files.inputs import Input
from deplife._files.options import ReadOptions

MAX_LINE_BYTES = 8 << 20

_HEAD_BYTES = 64 << 10
_LARGEST_CHUNK = 4 << 20
_REST_OF_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)?")
_OTHER_FORMATS = {b"%PDF": "a PDF document", b"<": "XML or HTML", b"{": "JSON", b"[{": "JSON", b"[\n": "JSON"}


class DelimitedGrid(Grid):
    """A text file, which may be gzipped."""

    def __init__(
        self,
        source: Input,
        options: ReadOptions,
        expected: Mapping[str, str],
        *,
        gzipped: bool,
        parameters: bool,
    ) -> None:
        self.name, self.source, self._path, self._gzipped = source.name, source, source.path, gzipped
        self._lock = threading.Lock()
        self._recoded_from: str | None = None
        self._start, self._keep_totals = 0, options.totals == "keep"
        head = self._read_head(options.encoding)
        encoding = self._encoding_of(head)
        lines = [line.decode(encoding, "replace") for line in head.splitlines(keepends=True)]
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', lines[0], re.IGNORECASE) if lines else None
        if declared:
            lines[0] = "\n"
        self._separator = (
            options.separator or (declared and declared[1]) or dialect.find_separator(lines, expected)
        )
        if not self._separator.isascii() or self._separator in '"\r':
            raise InputError(
                f"{self.name} declares the separator {self._separator!r}; expected , ; | or a tab"
            )
        self.continental = self._separator == ";"
        self.plain_points = self._separator in (",", " ", dialect.NO_SEPARATOR)
        if self._separator not in (",", dialect.NO_SEPARATOR):
            self.note(f"separated by {dialect.SEPARATOR_NAMES.get(self._separator, self._separator)}")
        self._find_table(head, lines, expected, parameters)

    def sample(self) -> Mapping[int, pa.Array]:
        return self._sample

    def parts(self, wanted: Wanted, rows: int) -> Iterator[Callable[[], Block]]:
        size = min(max(rows * self._row_bytes, _HEAD_BYTES), _LARGEST_CHUNK)
        for chunk, is_last in self._chunks(size):
            yield partial(self._block, chunk, wanted, is_last)

    def _read_head(self, encoding: str | None) -> bytes:
        """Settle what can be known of the encoding, and return the first whole lines."""
        opening = next(self._bytes(4096), b"")
        self.encoding = _encoding.marked_encoding(opening) or encoding
        if self.encoding in ("utf-8", "utf-8-sig"):
            self.encoding = "utf-8"
        elif self.encoding:
            self.note(self.encoding)
            self._recoded_from, self.encoding = self.encoding, "utf-8"
        head = b""
        for piece in self._bytes(_HEAD_BYTES):
            head += piece
            if max(head.count(b"\n"), head.count(b"\r")) > layout.HEAD_ROWS or len(head) > MAX_LINE_BYTES:
                end = max(head.rfind(b"\n"), head.rfind(b"\r")) + 1
                if not end:
                    raise self._too_long()
                head = head[:end]
                break
        while head.startswith(codecs.BOM_UTF8):
            head, self._start = head[3:], self._start + 3
        if not head.strip(b" \t\r\n,;|"):
            raise InputError(f"{self.name} is empty")
        for magic, what in _OTHER_FORMATS.items():
            if head.lstrip().startswith(magic) and (
                magic != b"<" or re.match(rb"\s*<(\?xml|!|html|table)", head, re.I)
            ):
                raise InputError(f"{self.name} is {what}; expected CSV, Parquet or a workbook")
        if b"\0" in head.rstrip(b"\0"):
            raise InputError(f"{self.name} is not a text file, a Parquet file or a workbook")
        return head.rstrip(b"\x1a\0")

    def _find_table(
        self, head: bytes, lines: list[str], expected: Mapping[str, str], parameters: bool
    ) -> None:
        reader = dialect.records(lines, self._separator)
        try:
            rows, line_ends = [], [0]
            for row in islice(reader, layout.HEAD_ROWS):
                rows.append(row)
                line_ends.append(reader.line_num)
        except csv.Error:
            raise self._too_long() from None
        found = layout.find_head(rows, expected, self.name, parameters=parameters)
        self.headers, self.unnamed, self._width = found.headers, found.unnamed, found.width
        self.first_row, self.title, self.units = found.skipped + 1, found.title, found.units
        self._heading = found.title
        self.note(found.note)
        above = sum(map(len, head.splitlines(keepends=True)[: line_ends[found.skipped]]))
        self._start += above
        body = head[above:]
        self._row_bytes = max(len(body) // max(len(lines) - line_ends[found.skipped], 1), 1)
        self.row_count = (
            0 if self._gzipped or self._recoded_from else self._path.stat().st_size // self._row_bytes
        )
        # Rows that all end in a separator, under a header that does not, are still even.
        widths = {len(row) for row in rows[found.skipped :] if row}
        self._cells_per_row = max(widths.pop(), self._width) if len(widths) == 1 else self._width
        self._irregular = self._separator == " " or f'{self._separator} "'.encode() in body
        body = body[: dialect.last_record_end(body + b"\n", self._separator)]
        self._sample = self._block(body, dict.fromkeys(self.headers, "text"), False).cells
        if not (self._gzipped or self._recoded_from):  # a footnote may state a unit
            with self._path.open("rb") as stream:
                stream.seek(max(self._path.stat().st_size - 4096, self._start))
                self._without_foot(stream.read())

    def _bytes(self, size: int, start: int = 0) -> Iterator[bytes]:
        """The content from `start` on, unpacked, and recoded to UTF-8 if its encoding was marked or given."""
        decoder = codecs.getincrementaldecoder(self._recoded_from)() if self._recoded_from else None
        try:
            with gzip.open(self._path) if self._gzipped else self._path.open("rb") as stream:
                while data := stream.read(size):
                    if decoder:
                        data = decoder.decode(data).encode()
                    if len(data) > start:
                        yield data[start:]
                    start = max(start - len(data), 0)
                if decoder:
                    decoder.decode(b"", final=True)
        except UnicodeError:
            raise InputError(
                f"{self.name} is not valid {self._recoded_from} text; check --encoding"
            ) from None
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{self.name} is a damaged or incomplete gzip file") from None

    def _lines(self, size: int) -> Iterator[bytes]:
        """The rows of a plain file, in pieces that end with a line where they can, which spares a copy."""
        with self._path.open("rb") as stream:
            position = self._start
            while True:
                stream.seek(position + size)
                length = size + len(stream.readline(_HEAD_BYTES))
                stream.seek(position)
                if not (piece := stream.read(length)):
                    return
                yield piece
                position += len(piece)

    def _chunks(self, size: int) -> Iterator[tuple[bytes, bool]]:
        """Runs of whole records. The last is long enough to hold all the totals and footnotes."""
        pieces = self._bytes(size, self._start) if self._gzipped or self._recoded_from else self._lines(size)
        pending = next(pieces, b"")
        for piece in pieces:
            end = dialect.last_record_end(pending, self._separator) if len(piece) >= _HEAD_BYTES // 4 else 0
            if end:
                yield pending[:end], False
                pending = pending[end:]
            elif len(pending) > MAX_LINE_BYTES:
                raise self._too_long()
            pending += piece
        yield pending, True

    def _encoding_of(self, data: bytes) -> str:
        """A file is taken for UTF-8 until bytes turn up that are not."""
        if data.isascii() or (self.encoding in (None, "utf-8") and _encoding.is_utf8(data)):
            return "utf-8"
        with self._lock:
            if self.encoding is None:
                self.encoding = self._code_page()
                self.disputed = _encoding.disputed_letters(self.encoding)
                self.note(self.encoding)
        try:
            data.decode(self.encoding)
        except UnicodeDecodeError as error:
            near = data[max(error.start - 20, 0) : error.end + 10].decode(self.encoding, "replace")
            raise InputError(
                f"{self.name} is not valid {self.encoding} near {near!r}; mend that, or give --encoding"
            ) from None
        return self.encoding

    def _code_page(self) -> str:
        """Judged on the first lines that are not ASCII, wherever in the file they are."""
        lines: list[bytes] = []
        for piece in islice((piece for piece in self._bytes(1 << 20) if not piece.isascii()), 2):
            lines += _encoding.lines_beyond_ascii(piece)
        if 2 * sum(map(_encoding.is_utf8, lines)) >= len(lines):
            return "utf-8"  # damaged, or joined from two files: the caller reports the place
        return _encoding.code_page(b"\n".join(lines), self.name)

    def _block(self, chunk: bytes, wanted: Wanted, is_last: bool) -> Block:
        if (encoding := self._encoding_of(chunk)) != "utf-8":
            chunk = chunk.decode(encoding).encode()
        if is_last:
            if chunk.endswith((b"\x1a", b"\0")):  # DOS's end of file, and padding
                chunk = chunk.rstrip(b"\x1a\0")
            if (quote := dialect.open_quote(chunk, len(chunk), self._separator)) is not None:
                near = chunk[quote : quote + 40].decode(errors="replace")
                raise InputError(f"{self.name} has a quote that is never closed, at {near!r}")
            chunk = self._without_foot(chunk)
        if chunk and not self._irregular:
            with suppress(pa.ArrowInvalid):
                return self._even_block(chunk, wanted, is_last)
        return self._uneven_block(chunk, wanted, is_last)

    def _without_foot(self, chunk: bytes) -> bytes:
        padding, window = b" \r\n" + self._separator.encode(), _HEAD_BYTES + 4 * self._row_bytes
        stop = len(chunk)
        while stop and not chunk[max(stop - window, 0) : stop].strip(padding):  # a spreadsheet's unused rows
            stop = max(stop - window, 0)
        start = max(stop - window, 0)
        stop = start + len(chunk[start:stop].rstrip(padding))
        if stop and (rest_of_line := _REST_OF_LINE.match(chunk, stop)):
            stop = rest_of_line.end()
        chunk = chunk[:stop] if stop < len(chunk) else chunk
        lines = chunk[-window:].splitlines(keepends=True)[-layout.FOOT_ROWS :]
        try:
            rows = [
                next(dialect.records([line.decode(errors="replace")], self._separator), []) for line in lines
            ]
        except csv.Error:
            return chunk
        foot = layout.find_foot(rows, len(self.headers), keep_totals=self._keep_totals)
        end = len(chunk) - sum(map(len, lines[foot.kept :]))
        if end == len(chunk) or dialect.open_quote(chunk, end, self._separator) is not None:
            return chunk
        self.note(foot.note)
        self.title, self.totals_below = f"{self._heading} | {foot.text}", foot.totals
        return chunk[:end]

    def _even_block(self, chunk: bytes, wanted: Wanted, is_last: bool) -> Block:
        spare = range(self._width, self._cells_per_row)
        texts = self._split(chunk, [*wanted, *spare] or [0])
        if not all(arrow.no_text(texts[position]).all() for position in spare):
            raise pa.ArrowInvalid("cells beyond the last header")
        everything = cache(partial(self._split, chunk, range(self._width)))
        plain = {position: forms.read(texts[position], form) for position, form in wanted.items()}
        return Block(
            len(next(iter(texts.values()))),
            {position: texts[position] if own is None else own for position, own in plain.items()},
            lambda position: texts[position] if position in texts else everything()[position],
            near_end=is_last,
        )

    def _split(self, chunk: bytes, positions: Iterable[int]) -> dict[int, pa.Array]:
        names, quoted = list(map(str, positions)), b'"' in chunk
        # An empty line is kept as a row of empty cells, so that rows keep their numbers.
        table = arrow_csv.read_csv(
            pa.BufferReader(chunk),
            arrow_csv.ReadOptions(
                column_names=list(map(str, range(self._cells_per_row))),
                use_threads=False,
                block_size=len(chunk) + 1,
            ),
            arrow_csv.ParseOptions(
                delimiter=self._separator,
                quote_char=quoted and '"',
                newlines_in_values=quoted,
                ignore_empty_lines=False,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=names, check_utf8=False
            ),
        )
        return dict(zip(map(int, names), map(arrow.joined, table.columns), strict=True))

    def _uneven_block(self, chunk: bytes, wanted: Wanted, is_last: bool) -> Block:
        """Short rows are filled out with empty cells, as spreadsheets leave those off. Long rows are bad."""
        try:
            rows = list(dialect.records(io.StringIO(chunk.decode(), newline=""), self._separator))
        except csv.Error:
            raise self._too_long() from None
        width, misshapen = self._width, {}
        short = [i for i, row in enumerate(rows) if len(row) < width and layout.filled(row)]
        if is_last and len(rows) > 2 and short == [len(rows) - 1] and not chunk.endswith((b"\n", b"\r")):
            misshapen[short[0]] = (
                f"it has {len(rows[-1])} of the {width} cells; the file seems to be cut short"
            )
        for i, row in enumerate(rows):
            if len(row) > width and layout.filled(row[width:]):
                misshapen[i] = (
                    f"it has {len(row)} cells, and the header has {width}; "
                    f"put quotes round a cell that holds {self._separator!r}"
                )
                row[width - 1] = self._separator.join(row[width - 1 :])

        @cache
        def load(position: int) -> pa.Array:
            return arrow.strings([row[position] if position < len(row) else "" for row in rows])

        return Block(
            len(rows), {position: load(position) for position in wanted}, load, misshapen, near_end=is_last
        )

    def _too_long(self) -> InputError:
        return InputError(
            f"{self.name} has a line of over {MAX_LINE_BYTES:,} bytes or a cell of over "
            f"{csv.field_size_limit():,} characters, which are the limits; perhaps a quote is never closed"
        )
