"""Where a set lies, in floats. No proof rests on this folder."""
