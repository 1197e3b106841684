"""Text as Windows programs, spreadsheets and people write it."""
