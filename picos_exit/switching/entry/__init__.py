"""The entry functions of switched systems: they alone call the searches."""
