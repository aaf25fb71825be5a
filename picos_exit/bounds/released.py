"""The names in this part that pickles of release 668a2cc refer to."""

from ..files import open_document
from ..pickling import keep_path

# Beside the document, such a pickle names a method of the result's class, which is not needed.
keep_path("bounds.storage", unwrap=lambda document, _: open_document(document))
