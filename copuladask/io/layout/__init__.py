"""The layout of a parsed file: its orientation, its ids, and the dialects of tools' exports."""
