"""Grammars. Each format lowers to the common `Form`."""
