"""What general programs save: ImageJ, spreadsheets, video recorders and netCDF's tools."""
