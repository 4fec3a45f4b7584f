"""The pages of a signed-in owner. To add some, write a `PageSet` and list it here, in the navigation's order."""

from pairwarden.console.downloads import Downloads
from pairwarden.console.money import MONEY_PAGES
from pairwarden.console.page_set import PageSet
from pairwarden.console.pages.orders import OrderPages
from pairwarden.console.pages.overview import OverviewPages
from pairwarden.console.pages.records import RecordPages

PAGE_SETS: tuple[type[PageSet], ...] = (
    OverviewPages,
    OrderPages,
    Downloads,
    *MONEY_PAGES,
    RecordPages,
)
