"""For the batch command."""

from napari_stmorph.report.browser.page import section, table, tag, write_page

__all__ = ["section", "table", "tag", "write_page"]
