"""Proposes bases, cuts, witnesses and times. No proof rests on this folder."""
