"""Starter sheets on disk. Nothing that is already there is overwritten."""

import io
from collections.abc import Mapping
from pathlib import Path

from models.csv_text import csv_bytes
from models.errors import InputError
from trueup.starter.sheets import Sheets


def save_csv_files(folder: Path, sheets: Sheets, texts: Mapping[str, str] | None = None) -> list[Path]:
    """`texts` are other files to write with them, by name."""
    tables = {name: [[str(cell) for cell in row] for row in rows] for name, rows in sheets.items()}
    return _save(folder, {f"{name}.csv": csv_bytes(rows[0], rows[1:]) for name, rows in tables.items()}, texts)


def save_workbook(folder: Path, sheets: Sheets, texts: Mapping[str, str] | None = None) -> list[Path]:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for letter in "ABCDEFGHIJKLMNOP"[: len(rows[0])]:
            sheet.column_dimensions[letter].width = 26
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(content := io.BytesIO())
    return _save(folder, {"month.xlsx": content.getvalue()}, texts)


def _save(folder: Path, tables: dict[str, bytes], texts: Mapping[str, str] | None) -> list[Path]:
    files = {folder / name: content for name, content in tables.items()}
    files |= {folder / name: text.encode() for name, text in (texts or {}).items()}
    for path in files:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} is already there, and nothing was written: choose another folder")
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    return list(files)
