"""Starter sheets on disk. Nothing that is already there is overwritten."""

import io
from pathlib import Path

from models.csv_text import csv_bytes
from models.errors import InputError
from trueup.starter.sheets import Sheets


def save_csv_files(folder: Path, sheets: Sheets) -> list[Path]:
    texts = {name: [[str(cell) for cell in row] for row in rows] for name, rows in sheets.items()}
    return _save({folder / f"{name}.csv": csv_bytes(rows[0], rows[1:]) for name, rows in texts.items()})


def save_workbook(folder: Path, sheets: Sheets) -> list[Path]:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for letter in "ABCDEFGHIJKLMN"[: len(rows[0])]:
            sheet.column_dimensions[letter].width = 26
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(content := io.BytesIO())
    return _save({folder / "month.xlsx": content.getvalue()})


def _save(files: dict[Path, bytes]) -> list[Path]:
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
