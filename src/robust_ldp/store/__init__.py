"""The collector's database, in SQLite or in PostgreSQL."""
