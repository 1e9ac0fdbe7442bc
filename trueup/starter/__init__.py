"""What `trueup init` writes: a small invented month to edit."""

from trueup.starter.downloads import sample_downloads
from trueup.starter.saving import save_csv_files, save_workbook
from trueup.starter.sheets import starter_sheets

__all__ = ["sample_downloads", "save_csv_files", "save_workbook", "starter_sheets"]
