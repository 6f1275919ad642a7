"""Learning a table's columns, to fill its gaps or those of new rows."""
