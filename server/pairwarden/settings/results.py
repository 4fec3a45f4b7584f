"""The `[results]` table: how much of what sellers send is kept, and for how long."""

from pairwarden.settings.table import Table


class Results(Table):
    pass
