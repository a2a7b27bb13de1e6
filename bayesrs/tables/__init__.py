"""This package turns a file, a DataFrame or a mapping into named replications.

A file passes through these stages, which `reader.py` starts.

1. `formats/` turns its bytes into a `Table` of cells under headers.
2. `exports/` reshapes the table if a known program wrote it in a shape of its own.
3. `roles.py` says what each column is, such as a factor, a counter or a response.
4. `layouts.py` finds how the replications are laid out, and asks if there are several ways.
5. `extraction.py` or `summaries.py` takes out the numbers, as `Replications`.
"""
