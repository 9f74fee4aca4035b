"""Decay curves, from files as laboratories save them. `read_decay.py` is the way in.

1. A file of any format becomes a `Table` of named columns (`formats/`). In rows of cells, the
   table and its header have to be found first (`delimited`, `table`, `header`).
2. The names say which columns hold what (`labels`, `columns`, `error_columns`, `temperatures`),
   unless the user does (`candidates`, `formulas`).
3. The user's conditions choose and group the rows (`selection`, `blocks`).
4. The cells become seconds and atoms (`cells`, `notation`, `quantities`), and so a `Decay`.
5. Shots that are not one curve get a warning (`pooling`, `trends`).
"""
