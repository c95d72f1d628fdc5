"""CSV files and workbooks as people save them, and the simulation runs in them.

A file is read in steps, each a module: `decoding` gives its text or `workbooks` its sheets,
`layout` finds the header and the rows, `table` turns cells into numbers and `levels` into
categories, `shapes` gives a long or a wide table a row for each run, and `runs` picks the outputs,
their `averages` and, by `guessing`, the inputs. `writing` and `new_runs` go the other way.

Nothing here prints. What was skipped or guessed is added to `Table.notes`, and what cannot be read
raises a `ValueError`. Both word their remedies as options of the command line, such as --decimal.
A choice that the file does not settle is an `UnsettledError`, which has the arguments for each way.
"""
