"""A rate book as a workbook, a CSV file or an SQL query."""
