"""Judges in floats whether a problem is worth posing. No proof rests on this folder."""
